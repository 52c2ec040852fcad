"""Integrals over a standard logistic z, and the barycentre that they lead to.

Everything here is an average of a function of a + b z. It is smooth on the scale of z when
b <= 1. A larger b is brought back by symmetry: log(2 + 2 cosh(u)), the negative log density at u,
is the mean of |u + z'| over another logistic z', and so z and z' can change places.
"""

import numpy as np

from mixquorum.arrays import Floats

# The trapezoid rule on z > 0, with steps that widen in the tail. It is good to about 1e-10.
_STEPS = (np.arange(20) + 0.5) / 9
_NODES = 6.3 * np.sinh(_STEPS)
_WEIGHTS = np.cosh(_STEPS) / (1 + np.cosh(_NODES))
_WEIGHTS /= _WEIGHTS.sum()
_FAR = 100.0  # past this a, the integrals follow their asymptotes to the last digit


def _pair(m: Floats, s: Floats, n: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """The wider of two scales, and in its units the distance a and the narrower scale b."""
    wider = np.maximum(s, t)
    return wider, np.abs(m - n) / wider, np.minimum(s, t) / wider


def divergence(m: Floats, s: Floats, n: Floats, t: Floats) -> Floats:
    """KL(logistic of location m and scale s || logistic of location n and scale t)."""
    wider, a, b = _pair(m, s, n, t)
    near = np.minimum(a, _FAR)
    # The nodes z and -z together give log(2 cosh(a) + 2 cosh(b z)).
    bend, mean = np.cosh(near), a - near + np.log(2)
    for z, weight in zip(_NODES, _WEIGHTS, strict=True):
        growth = np.exp(b * z)
        mean += weight * np.log(bend + (growth + 1 / growth) / 2)
    divergences: Floats = mean * wider / t + np.log(t / s) - 2
    return divergences


def log_overlap(m: Floats, s: Floats, n: Floats, t: Floats) -> Floats:
    """The log of the integral of the product of the two densities."""
    wider, a, b = _pair(m, s, n, t)
    near = np.minimum(a, _FAR)
    bend, mean = np.cosh(near), np.zeros_like(a)
    for z, weight in zip(_NODES, _WEIGHTS, strict=True):
        other = np.cosh(b * z)
        mean += weight * (1 + bend * other) / (bend + other) ** 2
    overlaps: Floats = np.log(mean / (2 * wider)) + near - a
    return overlaps


def barycenter(locations: Floats, scales: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The location and the scale, each of shape (d,), nearest to some logistics of shape (n, d).

    In the coordinates (1 + stretch) * u - shift of the standardized value u, the objective is
    convex. Newton's method starts from the mean absolute deviation, which is never far off.
    """
    origin = locations[shares.argmax()]
    offsets = locations - origin
    centre = shares @ offsets
    scale = shares @ np.hypot(offsets - centre, 2 * scales) / 2
    for _ in range(50):
        derivatives = _derivatives((offsets - centre) / scale, scales / scale)
        g_shift, g_stretch, h_shift, h_mixed, h_stretch = shares @ derivatives
        g_stretch, h_stretch = g_stretch - 1, h_stretch + 1
        determinant = h_shift * h_stretch - h_mixed**2
        shift = (h_stretch * g_shift - h_mixed * g_stretch) / determinant
        stretch = (h_mixed * g_shift - h_shift * g_stretch) / determinant
        length = np.maximum(np.abs(shift), 2 * np.abs(stretch))
        scale = scale / (1 + stretch / np.maximum(length, 1.0))
        centre = centre + scale * shift / np.maximum(length, 1.0)
        if length.max() < 1e-7:  # the next step would be its square
            break
    return origin + centre, scale


def _derivatives(a: Floats, b: Floats) -> Floats:
    """The means of f'(u), u f'(u), f''(u), u f''(u) and u^2 f''(u), stacked.

    Here u = a + b z, and f is the negative log density.
    """
    z, weights = np.append(-_NODES, _NODES), np.append(_WEIGHTS, _WEIGHTS) / 2
    wide, wider = (b > 1)[..., None], np.maximum(b, 1.0)
    v = (a / wider)[..., None] + np.minimum(b, 1 / wider)[..., None] * z
    slope = np.tanh(v / 2)
    curvature = (1 - slope**2) / (2 * wider[..., None])
    # Where z and z' have changed places, the nodes stand for -u and v for -z.
    u = np.where(wide, -z, v)
    by_parts = wider[..., None] * np.logaddexp(v / 2, -v / 2) * 2 - z * slope
    terms = slope, np.where(wide, by_parts, u * slope), curvature, u * curvature, u * u * curvature
    return np.array([term @ weights for term in terms])
