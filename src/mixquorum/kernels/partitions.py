"""Two ways to part standardized points, given as columns of shape (d, n), so that EM can start."""

import math

import numpy as np

from mixquorum.arrays import Bools, Floats, Ints
from mixquorum.kernels.blocks import TILE
from mixquorum.kernels.compiling import inline, kernel, subroutine
from mixquorum.kernels.simd import LANES, fma, load, splat, store

_LLOYD_STEPS = 4
_POWER_STEPS = 6
_BINS = 64
_WIDTH = np.uintp(LANES)
_EVEN = -math.log2(1 - 2 / math.pi) / 2  # halving a normal sample explains 2 / pi of its variance


class KMeans:
    """Greedy k-means++ seeds (Arthur and Vassilvitskii, 2007), then a few of Lloyd's steps.

    The points are laid out once, for any number of draws.
    """

    def __init__(self, columns: Floats, n_clusters: int) -> None:
        d, n = columns.shape
        n_blocks, n_trials = -(-n // LANES), 2 + int(math.log(n_clusters))
        padded = np.zeros((d, n_blocks * LANES))
        padded[:, :n] = columns
        blocks = np.ascontiguousarray(padded.reshape(d, n_blocks, LANES).swapaxes(0, 1))
        squares = np.empty((max(n_clusters, n_trials), n_blocks, LANES))
        self._draws = n_clusters, n_trials
        self._room = columns, blocks, squares, np.empty((len(squares) + n_clusters, d)), np.empty(n)

    def labels(self, rng: np.random.Generator) -> Ints:
        """Each point's cluster, from new seeds."""
        labels = np.empty(len(self._room[-1]), dtype=np.intp)
        _kmeans(*self._room, rng.random(self._draws), labels)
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


@kernel
def _kmeans(
    columns: Floats,
    blocks: Floats,
    squares: Floats,
    places: Floats,
    nearest: Floats,
    draws: Floats,
    labels: Ints,
) -> None:
    d, n = columns.shape
    centres, trials, potential = places[: len(draws)], places[len(draws) :], float(n)
    for i in range(n):
        nearest[i] = 1.0
    for k in range(len(centres)):
        # Of a few points drawn by their squared distance, keep the one that lowers the total most.
        n_trials = draws.shape[1] if k else 1
        for trial in range(n_trials):
            left, point = draws[k, trial] * potential, 0
            while point < n - 1 and left >= nearest[point]:
                left, point = left - nearest[point], point + 1
            for j in range(d):
                trials[trial, j] = columns[j, point]
        _measure(blocks, trials, n_trials, squares)
        potential, chosen = math.inf, 0
        for trial in range(n_trials):
            outcome = 0.0
            for i in range(n):
                square = _at(squares, trial, i)
                outcome += square if k == 0 or square < nearest[i] else nearest[i]
            if outcome < potential:
                potential, chosen = outcome, trial
        _claim(squares, chosen, k, nearest, labels)
    for _ in range(_LLOYD_STEPS):
        _average(columns, labels, centres, trials[:, 0])
        _measure(blocks, centres, len(centres), squares)
        for k in range(len(centres)):
            _claim(squares, k, k, nearest, labels)


@subroutine
def _measure(blocks: Floats, centres: Floats, count: int, squares: Floats) -> None:
    """Every point's squared distance from the first few centres, in one pass over the points."""
    for block in range(len(blocks)):
        for k in range(count):
            total = splat(0.0)
            for j in range(blocks.shape[1]):
                offset = load(blocks, (block, j)) - centres[k, j]
                total = fma(offset, offset, total)
            store(squares, (k, block), total)


@inline
def _at(squares: Floats, k: int, point: int) -> float:
    square: float = squares[k, np.uintp(point) // _WIDTH, np.uintp(point) % _WIDTH]
    return square


@subroutine
def _claim(squares: Floats, measured: int, k: int, nearest: Floats, labels: Ints) -> None:
    """Give centre k the points that are nearer to it than to any centre before it."""
    for block in range(squares.shape[1]):
        least, owners = nearest[block * LANES :], labels[block * LANES :]
        for i in range(min(LANES, len(least))):
            square = squares[measured, block, i]
            nearer = (k == 0) | (square < least[i])
            least[i], owners[i] = (square, k) if nearer else (least[i], owners[i])


@subroutine
def _average(columns: Floats, labels: Ints, centres: Floats, counts: Floats) -> None:
    """Move each centre to the mean of its points, or to the origin if it has none."""
    for k in range(len(centres)):
        counts[k] = 0.0
        for j in range(len(columns)):
            centres[k, j] = 0.0
    for label in labels:
        counts[label] += 1
    for first in range(0, len(columns), TILE):
        for i in range(len(labels)):
            centre, share = centres[labels[i]], 1 / counts[labels[i]]
            for j in range(first, min(first + TILE, len(columns))):
                centre[j] += share * columns[j, i]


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
    for first in range(0, d, TILE):
        for i in range(n):
            for j in range(first, min(first + TILE, d)):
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
        if bins[0, place] == 0:  # the same cut as the one before
            continue
        share, below = share + bins[0, place], below + bins[1, place]
        explained = min(below * below / (n * share * (1 - share) * total), 1 - 1e-6)
        entropy = -share * math.log(share) - (1 - share) * math.log(1 - share)
        gain = n * (-math.log(1 - explained) / 2 - _EVEN * entropy)
        if gain > best[0]:
            best = gain, low + (place + 1) * width
    return best
