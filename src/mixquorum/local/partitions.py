"""Rough partitions of standardized points, from which EM can start."""

import numpy as np

from mixquorum.arrays import Bools, Floats, Ints

_LLOYD_STEPS = 4
_EVEN = -np.log2(1 - 2 / np.pi) / 2  # halving a normal sample explains 2 / pi of its variance


def kmeans(points: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Greedy k-means++ seeds (Arthur and Vassilvitskii, 2007), then a few of Lloyd's steps."""
    norms = np.einsum("nd,nd->n", points, points)
    chosen, nearest = [], np.full(len(points), np.inf)
    candidates = rng.integers(len(points), size=1)
    for draws in rng.random((n_clusters, 2 + int(np.log(n_clusters)))):
        squares = norms[candidates, None] + norms - 2 * points[candidates] @ points.T
        outcomes = np.minimum(np.abs(squares), nearest)
        best = outcomes.sum(axis=1).argmin()
        chosen.append(candidates[best])
        nearest = outcomes[best]
        cumulative = nearest.cumsum()
        candidates = cumulative.searchsorted(draws * cumulative[-1])
    centres = points[chosen]
    for _ in range(_LLOYD_STEPS):
        labels: Ints = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        members = (labels == np.arange(n_clusters)[:, None]).astype(np.float64)
        centres = members @ points / np.maximum(members.sum(axis=1), 1)[:, None]
    return labels


def bisect(points: Floats, n_clusters: int) -> Ints:
    """Cut the group with the clearest gap, again and again. Unlike k-means, it ignores noise."""
    labels = np.zeros(len(points), dtype=np.intp)
    cuts = {0: best_cut(points)}
    for new in range(1, n_clusters):
        old = max(cuts, key=lambda label: cuts[label][0])
        labels[np.flatnonzero(labels == old)[cuts[old][1]]] = new
        if new + 1 < n_clusters:
            cuts |= {label: best_cut(points[labels == label]) for label in (old, new)}
    return labels


def best_cut(points: Floats) -> tuple[float, Bools]:
    """The best cut across a column or the main axis: what it gains, and the points beyond it.

    The gain is the log-likelihood of two normals with a common variance over that of one. It is
    raised so that a normal sample breaks even, which a cut's hard edge would otherwise prevent.
    """
    n = len(points)
    if n < 2:
        return -np.inf, np.zeros(n, dtype=bool)
    columns = np.ascontiguousarray((points - points[0]).T)
    columns -= columns.mean(axis=1, keepdims=True)
    products = columns @ columns.T
    main = np.linalg.eigh(products)[1][:, -1]
    axes = np.vstack([columns, main @ columns])
    totals = np.append(products.diagonal(), main @ products @ main)
    ordered = np.sort(axes, axis=1)
    below = np.arange(1, n, max(1, n // 200))
    between = ordered.cumsum(axis=1)[:, below - 1] ** 2 * n / (below * (n - below))
    explained = np.minimum(between / np.maximum(totals, 1e-300)[:, None], 1 - 1e-6)
    p = below / n
    entropy = -p * np.log(p) - (1 - p) * np.log1p(-p)
    gains = -np.log1p(-explained) / 2 - _EVEN * entropy
    axis, place = np.unravel_index(gains.argmax(), gains.shape)
    return n * float(gains[axis, place]), axes[axis] > ordered[axis, below[place] - 1]
