"""Two ways to part standardized points, given as columns of shape (d, n), so that EM can start."""

import math

import numpy as np

from mixquorum.arrays import Bools, Floats, Ints
from mixquorum.kernels.compiling import kernel, subroutine

_LLOYD_STEPS = 4
_POWER_STEPS = 6
_BINS = 64
_EVEN = -math.log2(1 - 2 / math.pi) / 2  # halving a normal sample explains 2 / pi of its variance


def kmeans(columns: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Greedy k-means++ seeds (Arthur and Vassilvitskii, 2007), then a few of Lloyd's steps."""
    d, n = columns.shape
    draws = rng.random((n_clusters, 2 + int(math.log(n_clusters))))
    labels, centres = np.zeros(n, dtype=np.intp), np.zeros((n_clusters, d))
    _kmeans(columns, draws, centres, np.zeros(n_clusters), np.ones(n), np.zeros(n), labels)
    return labels


def best_cut(columns: Floats, members: Bools) -> tuple[float, Ints]:
    """The best cut of a group across a column or its main axis: the gain, and the points beyond.

    The gain is the log-likelihood of two normals with a common variance over that of one. It is
    raised so that a normal sample breaks even, which a cut's hard edge would otherwise prevent.
    """
    (indices,), d = members.nonzero(), len(columns)
    if len(indices) < 2:
        return -np.inf, indices[:0]
    axes = np.empty((d + 1, len(indices)))
    gain, axis, edge = _best_cut(columns, indices, axes, np.empty(d), np.empty((2, _BINS)))
    return gain, indices[axes[axis] >= edge]


@subroutine
def _measure(columns: Floats, centres: Floats, k: int, squares: Floats) -> None:
    for i in range(len(squares)):
        squares[i] = 0.0
    for j in range(len(columns)):
        centre = centres[k, j]
        for i in range(len(squares)):
            squares[i] += (columns[j, i] - centre) * (columns[j, i] - centre)


@kernel
def _kmeans(
    columns: Floats,
    draws: Floats,
    centres: Floats,
    counts: Floats,
    nearest: Floats,
    squares: Floats,
    labels: Ints,
) -> None:
    d, n = columns.shape
    potential = float(n)
    for k in range(len(centres)):
        # Of a few points drawn by their squared distance, keep the one that lowers the total most.
        least, chosen = math.inf, 0
        for trial in range(draws.shape[1] if k else 1):
            left, point = draws[k, trial] * potential, 0
            while point < n - 1 and left >= nearest[point]:
                left, point = left - nearest[point], point + 1
            for j in range(d):
                centres[k, j] = columns[j, point]
            _measure(columns, centres, k, squares)
            outcome = 0.0
            for i in range(n):
                outcome += squares[i] if k == 0 or squares[i] < nearest[i] else nearest[i]
            if outcome < least:
                least, chosen = outcome, point
        for j in range(d):
            centres[k, j] = columns[j, chosen]
        _claim(columns, centres, k, nearest, squares, labels)
        potential = least
    for _ in range(_LLOYD_STEPS):
        for k in range(len(centres)):
            counts[k] = 0.0
            for j in range(d):
                centres[k, j] = 0.0
        for i in range(n):
            counts[labels[i]] += 1
        for i in range(n):
            share = 1 / counts[labels[i]]
            for j in range(d):
                centres[labels[i], j] += share * columns[j, i]
        for k in range(len(centres)):
            _claim(columns, centres, k, nearest, squares, labels)


@subroutine
def _claim(
    columns: Floats, centres: Floats, k: int, nearest: Floats, squares: Floats, labels: Ints
) -> None:
    """Give centre k the points that are nearer to it than to any centre before it."""
    _measure(columns, centres, k, squares)
    for i in range(len(labels)):
        nearer = (k == 0) | (squares[i] < nearest[i])
        nearest[i], labels[i] = (squares[i], k) if nearer else (nearest[i], labels[i])


@kernel
def _best_cut(
    columns: Floats, indices: Ints, axes: Floats, direction: Floats, bins: Floats
) -> tuple[float, int, float]:
    """Fill `axes` with the centred columns and the main axis. Give the gain, axis and edge."""
    d, n = len(columns), len(indices)
    for j in range(d):
        origin, mean = columns[j, indices[0]], 0.0
        for i in range(n):
            axes[j, i] = columns[j, indices[i]] - origin
            mean += axes[j, i]
        for i in range(n):
            axes[j, i] -= mean / n
        direction[j] = axes[j, 0] + axes[j, n // 2] / 2
    for _ in range(_POWER_STEPS):
        _power_step(axes, direction)
    best = -math.inf, 0, math.inf
    for axis in range(d + 1):
        gain, edge = _cut_axis(axes[axis], bins)
        if gain > best[0]:
            best = gain, axis, edge
    return best


@subroutine
def _power_step(axes: Floats, direction: Floats) -> None:
    """Project on `direction` into the last axis, and turn it toward the most spread."""
    d, n, length = len(direction), axes.shape[1], 1e-300
    for j in range(d):
        length += abs(direction[j])
    for i in range(n):
        axes[d, i] = 0.0
    for j in range(d):
        share = direction[j] / length
        for i in range(n):
            axes[d, i] += share * axes[j, i]
        direction[j] = 0.0
    for i in range(n):
        for j in range(d):
            direction[j] += axes[j, i] * axes[d, i]


@subroutine
def _cut_axis(values: Floats, bins: Floats) -> tuple[float, float]:
    """The gain and the place of the best cut between the bins of centred values."""
    n, low, high, total = len(values), 0.0, 0.0, 0.0
    for value in values:
        low, high, total = min(low, value), max(high, value), total + value * value
    best, width = (-math.inf, math.inf), (high - low) / _BINS
    if total < 1e-290:
        return best
    for place in range(_BINS):
        bins[0, place] = bins[1, place] = 0.0
    for value in values:
        place = min(int((value - low) / width), _BINS - 1)
        bins[0, place] += 1 / n
        bins[1, place] += value
    share = below = 0.0
    for place in range(_BINS - 1):
        share, below = share + bins[0, place], below + bins[1, place]
        explained = min(below * below / (n * share * (1 - share) * total), 1 - 1e-6)
        entropy = -share * math.log(share) - (1 - share) * math.log(1 - share)
        gain = n * (-math.log(1 - explained) / 2 - _EVEN * entropy)
        if gain > best[0]:
            best = gain, low + (place + 1) * width
    return best
