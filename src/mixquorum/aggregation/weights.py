"""The pooled population's mixing weights, from the sites' weights."""

from typing import NamedTuple

import numpy as np

from mixquorum.aggregation.consensus import bounded, consensus
from mixquorum.aggregation.factions import find_faction
from mixquorum.aggregation.noise import Noise
from mixquorum.arrays import Bools, Floats

_NOISE = Noise(n_location=1, most_scatter=10.0)  # overlap blurs weights more than anything else


class PooledWeights(NamedTuple):
    """The weights, and for each site and component, how its share was judged."""

    weights: Floats  # (K,)
    kept: Bools  # (n, K)


def pooled_weights(
    shares: Floats, absent: Bools, rows: Floats, counted: Floats, guess: Floats, quorum: int
) -> PooledWeights:
    """Average each component's share over the sites that agree on it.

    `shares` (n, K) holds the weights of the components that were accepted, and `absent` marks
    where a site has next to none. `rows` is what each site claims, and `counted` what it counts
    for, which may be nothing. `guess` is a first estimate of the weights.
    """
    voting = counted > 0
    if not voting.any():
        return PooledWeights(guess, np.zeros_like(absent))
    # The weight of a site's corrupted components belongs to the ones that it is left without.
    spare = np.maximum(1 - shares.sum(axis=1, keepdims=True), 0)
    gaps = absent * guess
    shares = shares + spare * gaps / np.maximum(gaps.sum(axis=1, keepdims=True), 1e-300)
    kept = _agreeing(shares, voting[:, None], rows, quorum)
    # A site may simply lack a component. Its other weights must then agree once rescaled.
    lacking = absent & (shares < guess / 10) & voting[:, None]
    lacking &= (voting[:, None] & ~lacking).sum(axis=0) >= quorum
    if lacking.any():
        rescaled = shares * (~lacking @ guess)[:, None]
        holders = _agreeing(rescaled, voting[:, None] & ~lacking, rows, quorum)
        lacking &= (holders | lacking).all(axis=1, keepdims=True)
        whole = ~lacking.any(axis=1, keepdims=True)
        kept = np.where(whole, holders | kept & absent, True) if lacking.any() else kept
    typical = float(np.median(counted[voting]))
    # Nothing checks a missing component, so there a claim of many rows earns nothing.
    counted = np.where(lacking.any(axis=1), np.minimum(counted, typical), counted)
    influence = kept * bounded(counted, typical)[:, None]
    weights = (influence * shares).sum(axis=0) / np.maximum(influence.sum(axis=0), 1e-300)
    weights = np.maximum(weights, 1e-30)
    return PooledWeights(weights / weights.sum(), kept)


def _agreeing(shares: Floats, voting: Bools, rows: Floats, quorum: int) -> Bools:
    """Judge each weight alone, then look for a faction that tilts them all a little."""
    # On this scale a share of n rows has variance 1 / n, whatever its size.
    angles = 2 * np.arcsin(np.sqrt(np.clip(shares, 0, 1)))
    kept = np.zeros(shares.shape, dtype=bool)
    for k, voters in enumerate(np.broadcast_to(voting, shares.shape).T):
        kept[voters, k] = consensus(angles[voters, k, None], rows[voters], quorum, _NOISE).kept
    centre = (kept * angles).sum(axis=0) / kept.sum(axis=0)
    sites = np.flatnonzero(kept.any(axis=1))
    offsets = (kept * (angles - centre) * np.sqrt(rows)[:, None])[sites]
    faction = find_faction(offsets, len(sites) - quorum, _NOISE._replace(n_location=len(centre)))
    remaining = kept.copy()
    remaining[sites[faction]] = False
    return remaining if remaining.sum(axis=0).min() >= quorum else kept
