"""Find the sites that hold a column in another unit.

Where sites differ anyway, each of such a site's components can pass on its own. What gives it
away is that one column's spread is off by the same factor in all of them.
"""

from dataclasses import replace

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.families import Tally
from mixquorum.mixture import Mixture
from mixquorum.rounds.replies import Returns

_LEAST_LOG_RATIO = 1.0  # of variances: sites within a factor of 1.65 in spread are never suspect
_SIGMAS = 6.0
_CONSTANT = 1e-13  # a variance ratio below this is a stuck value, not a unit


def odd_spreads(mixture: Mixture, returns: Returns, kept: Bools, quorum: int) -> Floats:
    """Each site's spread over the median site's, shape (u, d), where that is far off; else one."""
    counts = kept * returns.shares * returns.rows[:, None]
    rows = np.maximum(counts.sum(axis=1), 1e-9)
    ratios = np.einsum("uk,ukd->ud", counts, _variance_ratios(mixture, returns, kept))
    ratios /= rows[:, None]
    factors = np.ones(ratios.shape)
    for column, varies in enumerate((ratios > _CONSTANT).T & (rows >= 10 * mixture.n_components)):
        if varies.sum() >= max(quorum, 3):
            logs = np.log(ratios[varies, column])
            logs -= np.median(logs)
            sigma = np.maximum(1.4826 * np.median(np.abs(logs)), np.sqrt(2 / rows[varies]))
            odd = np.abs(logs) > np.maximum(_SIGMAS * sigma, _LEAST_LOG_RATIO)
            factors[varies, column] = np.where(odd, np.exp(logs / 2), 1.0)
    return factors


def _variance_ratios(mixture: Mixture, returns: Returns, kept: Bools) -> Floats:
    """The variances that each site's own M-step would give, over the mixture's; shape (u, K, d)."""
    components, (u, k) = mixture.components, kept.shape
    unmoved = Tally(np.nan, mixture.weights, np.zeros(returns.averages.shape[1:]))
    penalty = replace(components.pooled_penalty(unmoved, "full"), size=1e-15)
    averages = (kept[..., None] * returns.averages).reshape(u * k, -1)
    own = components[np.tile(np.arange(k), u)].maximize(
        Tally(np.nan, np.ones(u * k), averages), penalty
    )
    return own.column_moments()[1].reshape(u, k, -1) / components.column_moments()[1]
