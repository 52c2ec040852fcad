"""What every family's pass does with a block of `LANES` rows."""

import sys

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.kernels.compiling import inline
from mixquorum.kernels.elementary import exp, log
from mixquorum.kernels.simd import LANES, REGISTER, Lanes, add_products, if_less, load, splat, store

_LOWEST = -sys.float_info.max
_CACHE_LINE = 64


def inputs(*arrays: Floats | None) -> list[Floats]:
    """Read-only views in C order, so that one compiled version serves all. None becomes empty."""
    views = [np.ascontiguousarray(() if a is None else a, np.float64).view() for a in arrays]
    for view in views:
        view.setflags(write=False)
    return views


def _aligned(count: int) -> Floats:
    spare = np.zeros(count + _CACHE_LINE // 8)
    return spare[-spare.ctypes.data % _CACHE_LINE // 8 :][:count]


def workspace(*shape: int) -> Floats:
    """Room for an array of `Lanes`."""
    return _aligned(int(np.prod(shape)) * LANES).reshape(*shape, LANES)


def partial_sums(*shape: int) -> Floats:
    """Zeros for `add_products` to add to. Their totals are the sums over the last axis."""
    return _aligned(int(np.prod(shape)) * REGISTER).reshape(*shape, REGISTER)


@inline
def read_block(rows: Floats, start: int, columns: Floats) -> None:
    """Turn the block at `start` into columns. Past the end, the last row stands in."""
    last = len(rows) - 1
    for lane in range(LANES):
        row = np.uintp(min(start + lane, last))
        for j in range(rows.shape[1]):
            columns[j, lane] = rows[row, j]


@inline
def read_weights(sample_weight: Floats, remaining: int, start: int, spare: Floats) -> Lanes:
    """The weights of the block at `start`: one where none are given, and zero past the end."""
    if remaining >= LANES and len(sample_weight) == 0:
        return splat(1.0)
    store(spare, 0, splat(0.0))
    for lane in range(min(LANES, remaining)):
        spare[0, lane] = sample_weight[start + lane] if len(sample_weight) else 1.0
    return load(spare, 0)


@inline
def exponentiate(joint: Floats) -> tuple[Lanes, Lanes]:
    """Turn log densities into ratios to the largest. Give their total and the log of the sum."""
    top = load(joint, 0)
    for k in range(1, len(joint)):
        top = if_less(top, load(joint, k), load(joint, k), top)
    finite_top = if_less(top, _LOWEST, _LOWEST, top)
    total = splat(0.0)
    for k in range(len(joint)):
        ratio = exp(load(joint, k) - finite_top)
        store(joint, k, ratio)
        total += ratio
    total = if_less(total, 1.0, 1.0, total)  # zero only where every density is
    return total, top + log(total)


@inline
def responsibilities(joint: Floats, weights: Lanes, likelihood: Floats) -> Lanes:
    """Add the block's log-likelihood; give the factor that turns `joint` into responsibilities."""
    total, log_density = exponentiate(joint)
    add_products(likelihood, 0, weights, if_less(0.0, weights, log_density, 0.0))
    return weights / total


@inline
def write_scores(joint: Floats, start: int, log_density: Floats, labels: Ints) -> None:
    """Write the block's log mixture densities and most probable components."""
    top, best = load(joint, 0), splat(0.0)
    for k in range(1, len(joint)):
        best = if_less(top, load(joint, k), k, best)
        top = if_less(top, load(joint, k), load(joint, k), top)
    count = min(LANES, len(labels) - start)
    store(joint, 0, exponentiate(joint)[1])
    for lane in range(count):
        log_density[np.uintp(start + lane)] = joint[0, lane]
    store(joint, 0, best)
    for lane in range(count):
        labels[np.uintp(start + lane)] = joint[0, lane]
