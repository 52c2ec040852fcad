"""What is wrong with a site's rows as a whole: too few, or columns that say nothing new."""

from collections.abc import Sequence

import numpy as np

from mixquorum.arrays import Floats, has_gaps, row_blocks
from mixquorum.checks import column_label, listing
from mixquorum.families.covariance import FLAT


def count_distinct(rows: Floats, enough: int) -> int:
    """The number of distinct rows, counting no further than `enough`."""
    seen: set[bytes] = set()
    start, step = 0, enough
    while start < len(rows) and len(seen) < enough:
        seen.update(row.tobytes() for row in np.unique(rows[start : start + step] + 0.0, axis=0))
        start, step = start + step, min(2 * step, 2**16)
    return min(len(seen), enough)


def column_warnings(rows: Floats, columns: Sequence[str] | None) -> list[str]:
    """Warnings that name the constant columns, and those that earlier columns determine."""
    names = [column_label(columns, index) for index in range(rows.shape[1])]
    # A sample clears nearly every table; only a suspect one is read in full.
    for some in (rows[:: max(1, len(rows) // max(500, 4 * len(names)))], rows):
        constant, dependent = _redundant(some)
        if not (constant or dependent):
            return []
    found = {"is constant": constant, "is a linear combination of earlier columns": dependent}
    return [
        f"Column {listing([names[index] for index in indices])} {what}, so it says nothing about "
        "the clusters and inflates the log-likelihood. Leave it out (--ignore)."
        for what, indices in found.items()
        if indices
    ]


def _redundant(rows: Floats) -> tuple[list[int], list[int]]:
    if has_gaps(rows):
        lowest, highest = np.fmin.reduce(rows), np.fmax.reduce(rows)
        varied = np.flatnonzero(lowest < highest)
        complete = rows[np.ix_(~np.isnan(rows)[:, varied].any(axis=1), varied)]
        # A few complete rows may lie on a plane by chance.
        enough = len(complete) > 10 * len(varied) > 0
        dependent = varied[_redundant(complete)[1]].tolist() if enough else []
        return np.flatnonzero(lowest == highest).tolist(), dependent
    blocks = [rows[block] for block in row_blocks(*rows.shape)]
    mean = rows[0] + sum((block - rows[0]).sum(axis=0) for block in blocks) / len(rows)
    residual = np.zeros((len(mean), len(mean)))
    for centred in (block - mean for block in blocks):
        residual += centred.T @ centred
    total = residual.diagonal().copy()
    dependent = []
    for index in np.flatnonzero(total > 0) if len(rows) > rows.shape[1] else ():
        if residual[index, index] < FLAT * total[index]:
            dependent.append(int(index))
        else:
            residual -= np.outer(residual[index], residual[index] / residual[index, index])
    return np.flatnonzero(total == 0).tolist(), dependent
