"""The pooled population's mixing weights, from the shares of the sites' rows."""

from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.judging import alarms
from mixquorum.judging.agreement import Estimates, agree
from mixquorum.judging.influence import bounded_rows
from mixquorum.judging.scatter import median


class Weights(NamedTuple):
    """The weights, and how each site's share of each component was judged."""

    weights: Floats  # (K,)
    kept: Bools  # (u, K)
    pooled: Floats  # (K,) what they would be if every share were believed
    agreed: Floats | None  # (K,) the shares at most sites, where these agree on them
    lacking: Bools  # (u, K) believed to lack a component on whose share the others agree


def pool_weights(
    shares: Floats,
    held: Bools,
    shared: Bools,
    rows: Floats,
    counted: Floats,
    quorum: int,
    alike: float = alarms.ALIKE,
) -> Weights:
    """Average each component's share over the sites that agree on it, or over all if none do.

    `shares` and `held` have the shape (u, K); a share that is not known is NaN. `shared` marks the
    components that a quorum holds. `rows` is what each site claims, and `counted` what it counts
    for, which may be nothing.
    """
    known = (counted > 0)[:, None] & ~np.isnan(shares)
    shares = np.where(known, shares, 0.0)
    pooled = _average(shares, known * bounded_rows(counted)[:, None])
    lacking = known & shared & ~held
    judged = known & shared & held
    judged &= judged.sum(axis=1, keepdims=True) > 1
    all_believed = Weights(pooled, known, pooled, agreed=None, lacking=np.zeros_like(lacking))
    complete = judged.any(axis=1) & ~lacking.any(axis=1)
    if 2 * complete.sum() <= np.count_nonzero(counted):
        return all_believed
    # A site may lack a component, or have one of its own. The rest must agree once rescaled.
    usual = median(shares[None], judged[None])[0, 0]
    usual /= max(usual.sum(), 1e-300)
    rest = np.maximum(1 - (shares * (lacking | ~shared)).sum(axis=1), 1e-300)
    rescaled = shares * ((1 - lacking @ usual) / rest)[:, None]
    # On this scale a share of n rows has variance 1 / n, whatever its size.
    angles = 2 * np.arcsin(np.sqrt(np.clip(rescaled, 0, 1)))
    sizes = judged * (rows * rest)[:, None]
    estimates = Estimates(angles.T[..., None], sizes.T, n_location=1, alike=alike)
    found = agree(estimates)
    centre, variances = found.scatter.centre[:, 0, 0], found.scatter.rough[:, 0, 0]
    room = np.minimum(centre, np.pi - centre) ** 2 * estimates.typical[:, 0]
    # Where honest scatter reaches all the way to an empty component, any share can be honest.
    if (shared & (variances > alike) & (variances * alarms.normal_limit() > room)).any():
        return all_believed
    credit = np.where(judged, (found.kept / np.maximum(found.excess, 1)).T, known)
    overruled = judged & (credit < 1 / alarms.NAMED)
    # Sites that are a quorum of their own are believed.
    credit[overruled & (overruled.sum(axis=0) >= quorum)] = 1
    credit[lacking & (judged & (credit == 0)).any(axis=1, keepdims=True)] = 0
    # Nothing checks a missing component, so there a claim of many rows earns nothing.
    modest = np.minimum(counted, np.median(counted[counted > 0]))
    influence = bounded_rows(np.where(lacking.any(axis=1), modest, counted))
    return Weights(
        weights=_average(shares, credit * influence[:, None]),
        kept=credit >= 1 / alarms.NAMED,
        pooled=pooled,
        agreed=np.sin(centre / 2) ** 2,
        lacking=lacking & (credit > 0) & (variances <= alike).all(),
    )


def _average(shares: Floats, influence: Floats) -> Floats:
    means = (influence * shares).sum(axis=0) / np.maximum(influence.sum(axis=0), 1e-300)
    weights: Floats = np.maximum(means, 1e-30) / np.maximum(means, 1e-30).sum()
    return weights
