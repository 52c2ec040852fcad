"""The chance that a quadratic form in standard normals is positive, without sampling.

Imhof (1961) and Davies (1980) invert the characteristic function along a straight line, where
with one or two variables it oscillates and hardly decays. Here the same integral runs along a
hyperbola through the saddle point, where one fixed trapezoidal rule serves every dimension.
"""

import numpy as np
from numpy.typing import NDArray

from mixquorum.arrays import Floats, row_blocks

_STEP = 0.125
_NODES = np.arange(0, 34, _STEP)
_SLANT = 0.4  # below one, so that terms with no square still decay along the hyperbola
_SADDLE_GRID = np.geomspace(0.1, 1e12, 100)
_NEGLIGIBLE = -32.0  # the log of a term that no longer counts, beside the first
_ROUNDING = 1e-10


def chance_positive(squares: Floats, slopes: Floats, constants: Floats) -> Floats:
    """P(constant + sum of square * z**2 + slope * z > 0) for each of n forms, to about 1e-7.

    `squares` and `slopes` have shape (n, d). A form that is zero but for rounding gives one half.
    """
    means = constants + squares.sum(axis=1)
    spreads = np.sqrt((2 * squares**2 + slopes**2).sum(axis=1))
    chances: Floats = np.where(np.abs(means) > _ROUNDING, means > 0, 0.5)
    uncertain = np.flatnonzero(spreads > _ROUNDING * np.maximum(np.abs(means), 1))
    for block in row_blocks(len(uncertain), squares.shape[1] * len(_NODES)):
        some = uncertain[block]
        # Integrating the tail that lies away from the mean keeps a small chance's digits.
        units = np.where(means[some] > 0, -spreads[some], spreads[some])[:, None]
        tails = _tail(squares[some] / units, slopes[some] / units, constants[some, None] / units)
        chances[some] = np.where(means[some] > 0, 1 - tails, tails)
    return chances


def _tail(squares: Floats, slopes: Floats, constants: Floats) -> Floats:
    """The inverse Laplace transform, for forms with a variance of one and a negative mean."""

    def log_integrand(s: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """The log of E exp(s Q) / s, at points of shape (n, p)."""
        poles = 1 - 2 * squares[:, None] * s[..., None]
        terms = (slopes[:, None] * s[..., None]) ** 2 / poles - np.log(poles)
        logs: NDArray[np.inexact] = constants * s + terms.sum(axis=2) / 2 - np.log(s)
        return logs

    candidates = 1 / (2 * np.maximum(squares.max(axis=1, keepdims=True), 0) + 1 / _SADDLE_GRID)
    saddle = np.take_along_axis(candidates, log_integrand(candidates).argmin(axis=1)[:, None], 1)
    poles = 1 - 2 * squares * saddle
    curvature = (2 * squares**2 / poles**2 + slopes**2 / poles**3).sum(axis=1, keepdims=True)
    width = (curvature + saddle**-2) ** -0.5

    # The integrand decays to one side or the other. The side with the smaller terms is that one.
    slants = np.array([-_SLANT, _SLANT])[:, None, None]
    paths = saddle + width * (1j * np.sinh(_NODES) + slants * (np.cosh(_NODES) - 1))
    velocities = width * (1j * np.cosh(_NODES) + slants * np.sinh(_NODES))
    logs = np.array([log_integrand(path) for path in paths]) + np.log(velocities)
    spent = np.logical_or.accumulate(logs.real < logs.real[..., :1] + _NEGLIGIBLE, axis=2)
    logs[spent] = -np.inf
    side = np.logaddexp.reduce(logs.real, axis=2).argmin(axis=0)
    terms = np.exp(logs[side, np.arange(len(side))]).imag
    tails: Floats = np.clip(np.trapezoid(terms, dx=_STEP) / np.pi, 0, 1)
    return tails
