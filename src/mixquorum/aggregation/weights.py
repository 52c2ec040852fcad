"""The pooled population's mixing weights, from the sites' weights."""

import numpy as np

from mixquorum.aggregation.consensus import bounded, consensus
from mixquorum.arrays import Bools, Floats


def pooled_weights(
    shares: Floats, rows: Floats, counted: Floats, quorum: int
) -> tuple[Floats, Bools]:
    """The mean of each column of `shares`, shape (n, K), over the entries that agree; and those.

    `rows` is what each site claims and `counted` what it counts for, which may be nothing.
    """
    voting = counted > 0
    kept = np.zeros(shares.shape, dtype=bool)
    # On this scale a share of n rows has variance 1 / n, whatever its size.
    angles = 2 * np.arcsin(np.sqrt(np.clip(shares[voting], 0, 1)))
    for k in range(shares.shape[1]):
        kept[voting, k] = consensus(angles[:, [k]], rows[voting], quorum, [slice(None)]).kept
    influence = kept * bounded(counted, float(np.median(counted[voting])))[:, None]
    weights = (influence * shares).sum(axis=0) / influence.sum(axis=0)
    return weights / weights.sum(), kept
