"""The pass over columns of categories. A cell with none of the known codes is missing.

`lookup` holds where each column's codes start, and the codes, which rise within a column.
`logs` and `counts` have a row for each code, and a column for each component.
"""

import math

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.kernels.compiling import inline, kernel

Lookup = tuple[Ints, Floats]


@inline
def _add_row(
    rows: Floats, i: int, lookup: Lookup, logs: Floats, joint: Floats, slots: Ints
) -> None:
    starts, codes = lookup
    for j in range(len(slots)):
        value, low, size = rows[i, j], starts[j], starts[j + 1] - starts[j]
        while size > 1:  # a binary search whose branches do not depend on the value
            half = size // 2
            low += half * (codes[low + half] <= value)
            size -= half
        slots[j] = low if size and codes[low] == value else -1
        if slots[j] >= 0:
            for k in range(joint.shape[1]):
                joint[i, k] += logs[low, k]


@kernel
def add_logs(rows: Floats, lookup: Lookup, logs: Floats, joint: Floats, slots: Ints) -> None:
    """Add each row's log probabilities to `joint`, of shape (n, K)."""
    for i in range(len(rows)):
        _add_row(rows, i, lookup, logs, joint, slots)


@kernel
def add_up(
    rows: Floats,
    lookup: Lookup,
    logs: Floats,
    joint: Floats,
    slots: Ints,
    weights: Floats,
    counts: Floats,
) -> float:
    """As `add_logs`; then turn `joint` into weights times responsibilities, and count by them."""
    log_likelihood = 0.0
    for i in range(len(rows)):
        _add_row(rows, i, lookup, logs, joint, slots)
        weight = weights[i] if len(weights) else 1.0
        top, total = -np.finfo(np.float64).max, 0.0
        for k in range(joint.shape[1]):
            top = max(top, joint[i, k])
        for k in range(joint.shape[1]):
            joint[i, k] = math.exp(joint[i, k] - top)
            total += joint[i, k]
        if weight > 0:
            log_likelihood += weight * (top + math.log(total))
        for k in range(joint.shape[1]):
            joint[i, k] *= weight / max(total, 1.0)  # less only where every density is zero
        for j in range(len(slots)):
            if slots[j] >= 0:
                for k in range(joint.shape[1]):
                    counts[slots[j], k] += joint[i, k]
    return log_likelihood
