"""A whole run of Gaussian EM in one call, for sites so small that Python would be most of a step.

It is the step of `families.gaussian` with full covariances and no floor, and is tested against it.
A point is the weights, the means and the covariances, laid end to end.
"""

import math
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.kernels.ascent import Trail, ascend
from mixquorum.kernels.blocks import Block, aligned, new_block, readable, total
from mixquorum.kernels.compiling import kernel, pasted, subroutine
from mixquorum.kernels.gaussian import PASS
from mixquorum.kernels.matrices import diagonalize, dot, factorize, sandwich
from mixquorum.kernels.simd import REGISTER

_add_up, _ascend = PASS.add_up, pasted(ascend)
_FACTOR, _WHITENER, _REFERENCE, _COVARIANCE, _SPREAD = range(5)


class Site(NamedTuple):
    """A site's rows and penalty, and room to work in."""

    rows: Floats
    sample_weight: Floats
    n_samples: float
    size: float
    reference: Floats
    least_spreads: Floats  # (d,), or empty
    offsets: Floats  # (K,)
    means: Floats  # (K, d)
    matrices: Floats  # (5, K, d, d)
    readable: tuple[Floats, tuple[Floats, Floats]]  # the offsets, the means and the whiteners
    vectors: Floats  # (2, d)
    spare: Floats  # (4, d, d)
    block: Block
    sums: Floats


def new_site(
    rows: Floats,
    sample_weight: Floats | None,
    count: float,
    size: float,
    reference: Floats,
    least_spreads: Floats | None,
    k: int,
) -> Site:
    """A site with room for K components."""
    d = rows.shape[1]
    offsets, means, matrices = np.zeros(k), np.zeros((k, d)), np.zeros((5, k, d, d))
    return Site(
        readable(rows),
        readable(sample_weight),
        count,
        size,
        np.array(reference, order="C"),
        readable(least_spreads),
        offsets,
        means,
        matrices,
        (readable(offsets), (readable(means), readable(matrices[_WHITENER]))),
        np.zeros((2, d)),
        np.zeros((4, d, d)),
        new_block(k, d),
        aligned(k, (d + 1) * (d + 2) // 2, REGISTER),
    )


@subroutine
def _widen(covariance: Floats, least: Floats, spare: Floats, lift: Floats) -> bool:
    """`Gaussian.widened`, in place. Was the covariance too narrow?"""
    d, factor, whitener, floor, directions = len(least), spare[0], spare[1], spare[2], spare[3]
    if not (d and factorize(covariance, d, factor, whitener)):
        return False
    trace, narrow = 0.0, False
    for i in range(d):
        for j in range(i + 1):
            whitener[i, j] *= least[j]
        for j in range(i + 1):
            floor[i, j] = floor[j, i] = dot(whitener[i], whitener[j], j + 1)
        trace += floor[i, i]
    if trace > 1:
        diagonalize(floor, directions)
        for axis in range(d):
            for i in range(d if floor[axis, axis] > 1 else 0):
                lift[i], narrow = dot(factor[i], directions[axis], i + 1), True
                for j in range(i + 1):
                    covariance[i, j] += (floor[axis, axis] - 1) * lift[i] * lift[j]
                    covariance[j, i] = covariance[i, j]
    return narrow


@subroutine
def _prepare(site: Site, point: Floats) -> float:
    """Set up the pass at a point. Give the sum of its components' penalties, or NaN if invalid."""
    n_components, d = site.means.shape
    penalty = 0.0
    for k in range(n_components):
        covariance, factor = site.matrices[_COVARIANCE, k], site.matrices[_FACTOR, k]
        whitener, reference = site.matrices[_WHITENER, k], site.matrices[_REFERENCE, k]
        for i in range(d):
            site.means[k, i] = point[n_components + k * d + i]
            for j in range(d):
                covariance[i, j] = point[n_components * (1 + d) + (k * d + i) * d + j]
        _widen(covariance, site.least_spreads, site.spare, site.vectors[0])
        if not (point[k] > 0 and factorize(covariance, d, factor, whitener)):
            return math.nan
        sandwich(whitener, site.reference, reference, site.vectors[0])
        site.offsets[k] = math.log(point[k]) - d / 2 * math.log(2 * math.pi)
        for i in range(d):
            site.offsets[k] -= math.log(factor[i, i])
            penalty += reference[i, i] + 2 * math.log(factor[i, i])
    return penalty


@subroutine
def _maximize(site: Site, point: Floats, successor: Floats, movement: Floats) -> None:
    """The M-step, worked in each component's whitened coordinates."""
    n_components, d = site.means.shape
    shift, moved = site.vectors[1], 0
    for k in range(n_components):
        sums, factor = site.sums[k], site.matrices[_FACTOR, k]
        covariance, spread = site.matrices[_COVARIANCE, k], site.matrices[_SPREAD, k]
        count, root = total(sums[0]), math.sqrt(point[k])
        successor[k] = max(count / site.n_samples, 1e-300)
        movement[moved] = 2 * (math.sqrt(successor[k]) - root)
        for i in range(d):
            shift[i] = total(sums[1 + i]) / max(count, 1e-300)
            successor[n_components + k * d + i] = site.means[k, i] + dot(factor[i], shift, i + 1)
            movement[moved + 1 + i] = root * shift[i]
            for j in range(i + 1):
                scatter = total(sums[1 + d + i * (i + 1) // 2 + j]) - count * shift[i] * shift[j]
                scatter += 2 * site.size * site.matrices[_REFERENCE, k, i, j]
                spread[i, j] = spread[j, i] = scatter / (count + 2 * site.size)
        sandwich(factor, spread, covariance, site.vectors[0])
        if _widen(covariance, site.least_spreads, site.spare, site.vectors[0]):
            sandwich(site.matrices[_WHITENER, k], covariance, spread, site.vectors[0])
        moved += 1 + d
        for i in range(d):
            for j in range(i + 1):
                change = spread[i, j] + shift[i] * shift[j]
                movement[moved] = root * ((change - 1) / math.sqrt(2) if i == j else change)
                moved += 1
            for j in range(d):
                successor[n_components * (1 + d) + (k * d + i) * d + j] = covariance[i, j]


@pasted
def _step(
    site: Site, point: Floats, leap: bool, successor: Floats, movement: Floats
) -> tuple[float, float]:
    penalty = _prepare(site, point)
    if math.isnan(penalty):
        return math.nan, math.nan
    offsets, parameters = site.readable
    log_likelihood = _add_up(
        site.rows, site.sample_weight, offsets, parameters, site.block, site.sums
    )
    _maximize(site, point, successor, movement)
    return log_likelihood / site.n_samples, (log_likelihood - site.size * penalty) / site.n_samples


@kernel
def start_from(site: Site, labels: Ints, point: Floats) -> None:
    """Make `point` the mixture that `Gaussian.from_groups` makes of the rows with each label."""
    (n_components, d), rows, centred = site.means.shape, site.rows, site.vectors[0]
    for k in range(n_components):
        count, origin = 0, 0
        for row in range(len(rows)):
            count, origin = (count + 1, row) if labels[row] == k else (count, origin)
        point[k] = (count + 1) / (len(rows) + n_components)
        everyone, count = count == 0, count if count else len(rows)
        mean = point[n_components + k * d :]
        covariance = point[n_components * (1 + d) + k * d * d :]
        for i in range(d):
            mean[i] = 0.0
            for j in range(d):
                covariance[i * d + j] = 2 * site.size * site.reference[i, j]
        for row in range(len(rows)):
            for i in range(d if everyone or labels[row] == k else 0):
                mean[i] += rows[row, i] - rows[origin, i]
        for i in range(d):
            mean[i] = rows[origin, i] + mean[i] / count
        for row in range(len(rows)):
            for i in range(d if everyone or labels[row] == k else 0):
                centred[i] = rows[row, i] - mean[i]
                for j in range(i + 1):
                    covariance[np.uintp(i * d + j)] += centred[i] * centred[j]
        for i in range(d):
            for j in range(i + 1):
                entry = covariance[i * d + j] / (count + 2 * site.size)
                covariance[i * d + j] = covariance[j * d + i] = entry


@kernel
def run(
    site: Site, trail: Trail, tol: float, max_iter: int, accelerate: bool
) -> tuple[float, float, bool]:
    """`ascend`, without the GIL from the first pass to the last."""
    return _ascend(_step, site, trail, tol, max_iter, accelerate)
