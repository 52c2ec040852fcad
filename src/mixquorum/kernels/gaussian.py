"""The Gaussian pass: whiten, weigh and add up each block of rows while it is in the cache."""

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.kernels.blocks import (
    inputs,
    partial_sums,
    read_block,
    read_weights,
    responsibilities,
    workspace,
    write_scores,
)
from mixquorum.kernels.compiling import inline, kernel
from mixquorum.kernels.simd import LANES, add_products, fma, load, splat, store


def statistics(
    rows: Floats, sample_weight: Floats | None, offsets: Floats, means: Floats, whiteners: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, and each component's sums of r, r z and r z z^T.

    Here z = whiteners[k] @ (x - means[k]), the joint log density is offsets[k] - z @ z / 2, and
    r is a row's weight times its responsibility.
    """
    k, d = means.shape
    likelihood, sums = partial_sums(1), partial_sums(k, (d + 1) * (d + 2) // 2)
    room = workspace(d), workspace(k, d), workspace(k)
    _statistics(*inputs(rows, sample_weight, offsets, means, whiteners), *room, likelihood, sums)
    moments = np.empty((k, d + 1, d + 1))
    i, j = np.tril_indices(d + 1)
    moments[:, i, j] = moments[:, j, i] = sums.sum(axis=-1)
    return float(likelihood.sum()), moments[:, 0, 0], moments[:, 0, 1:], moments[:, 1:, 1:]


def scores(rows: Floats, offsets: Floats, means: Floats, whiteners: Floats) -> tuple[Floats, Ints]:
    """The mixture's log density at each row, and the most probable component."""
    k, d = means.shape
    results = np.empty(len(rows)), np.empty(len(rows), np.intp)
    room = workspace(d), workspace(k, d), workspace(k)
    _scores(*inputs(rows, offsets, means, whiteners), *room, *results)
    return results


@kernel
def _statistics(
    rows: Floats,
    sample_weight: Floats,
    offsets: Floats,
    means: Floats,
    whiteners: Floats,
    x: Floats,
    z: Floats,
    joint: Floats,
    likelihood: Floats,
    sums: Floats,
) -> None:
    for start in range(0, len(rows), LANES):
        weights = read_weights(sample_weight, len(rows) - start, start, joint)
        read_block(rows, start, x)
        _whiten(x, offsets, means, whiteners, z, joint)
        factor = responsibilities(joint, weights, likelihood)
        for k in range(len(means)):
            store(joint, k, load(joint, k) * factor)
        _add_moments(joint, z, sums)


@kernel
def _scores(
    rows: Floats,
    offsets: Floats,
    means: Floats,
    whiteners: Floats,
    x: Floats,
    z: Floats,
    joint: Floats,
    log_density: Floats,
    labels: Ints,
) -> None:
    for start in range(0, len(rows), LANES):
        read_block(rows, start, x)
        _whiten(x, offsets, means, whiteners, z, joint)
        write_scores(joint, start, log_density, labels)


@inline
def _whiten(
    x: Floats, offsets: Floats, means: Floats, whiteners: Floats, z: Floats, joint: Floats
) -> None:
    """Fill `z` and `joint`. Coordinates go in pairs, so that each load feeds two products."""
    d = len(x)
    for k in range(len(means)):
        squares = splat(0.0)
        if d % 2:
            single = (load(x, 0) - means[k, 0]) * whiteners[k, 0, 0]
            store(z, (k, 0), single)
            squares = single * single
        for i in range(d % 2, d, 2):
            upper = splat(0.0)
            lower = (load(x, i + 1) - means[k, i + 1]) * whiteners[k, i + 1, i + 1]
            for j in range(i + 1):
                centred = load(x, j) - means[k, j]
                upper = fma(centred, whiteners[k, i, j], upper)
                lower = fma(centred, whiteners[k, i + 1, j], lower)
            store(z, (k, i), upper)
            store(z, (k, i + 1), lower)
            squares = fma(upper, upper, fma(lower, lower, squares))
        store(joint, k, fma(squares, -0.5, offsets[k]))


@inline
def _add_moments(r: Floats, z: Floats, sums: Floats) -> None:
    """Add to the lower triangle of the sum of r (1, z) (1, z)^T, two of its rows at a time."""
    d = z.shape[1]
    for k in range(len(z)):
        add_products(sums, (k, 0), load(r, k), 1.0)
        if d % 2:
            single = load(r, k) * load(z, (k, 0))
            add_products(sums, (k, 1), single, 1.0)
            add_products(sums, (k, 2), single, load(z, (k, 0)))
        for i in range(d % 2, d, 2):
            upper, lower = load(r, k) * load(z, (k, i)), load(r, k) * load(z, (k, i + 1))
            above = (i + 1) * (i + 2) // 2
            below = above + i + 2
            add_products(sums, (k, above), upper, 1.0)
            add_products(sums, (k, below), lower, 1.0)
            for j in range(i + 1):
                other = load(z, (k, j))
                add_products(sums, (k, above + 1 + j), upper, other)
                add_products(sums, (k, below + 1 + j), lower, other)
            add_products(sums, (k, below + i + 2), lower, load(z, (k, i + 1)))
