"""Which sites hold a component: those with more rows in it than its neighbours' rows explain."""

from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.judging import alarms
from mixquorum.judging.overlap import Overlap
from mixquorum.judging.returns import MIN_COUNT, Returns


class Holding(NamedTuple):
    """Who holds what, shape (u, K)."""

    held: Bools
    power: Floats  # the chance that a site would be seen to, if it had the holders' share

    def shared(self, sound: Bools, quorum: int, n_voters: int) -> Bools:
        """Does a quorum hold each component? A site that is too small to tell counts in part."""
        could = np.where(sound, self.power, 1).sum(axis=0) + n_voters - len(sound)
        count = (self.held & sound).sum(axis=0)
        shared: Bools = (count >= quorum) | (
            count * n_voters > (quorum - 0.5) * np.maximum(could, 1)
        )
        return shared


def holding(overlap: Overlap, returns: Returns) -> Holding:
    """Half the population's share settles it. Less must beat what overlap alone would give."""
    mixture, counts, rows = overlap.mixture, returns.counts, returns.rows[:, None]
    bar = mixture.weights * rows / 2
    if (counts < bar).any():
        parts = overlap.parts
        sources = counts / np.maximum(parts.diagonal(), 1 / mixture.n_components)
        spilled = sources @ (parts - np.diag(parts.diagonal()))
        variance = spilled / 2  # the rows that spill are those near a border, and count by half
        bar = np.minimum(bar, spilled + np.sqrt(alarms.normal_limit() * variance))
    bar = np.maximum(bar, 0.5 if returns.noise is None else 0.5 + 3 * returns.noise[:, None])
    held = counts >= bar
    modest = held * np.minimum(rows, np.quantile(rows, 0.9))
    share = (modest * returns.shares).sum(axis=0) / np.maximum(modest.sum(axis=0), 1e-300)
    expected = np.maximum(rows * np.where(held.any(axis=0), share, 1), 1e-300)
    if returns.kept_back is not None:
        bar = np.maximum(bar, MIN_COUNT * returns.kept_back)
    # A logistic curve stands in for the normal one, and one row at least must turn up.
    power = np.minimum(
        (1 + np.tanh(0.85 * (expected - bar) / np.sqrt(expected))) / 2, -np.expm1(-expected)
    )
    if returns.kept_back is not None:
        power *= ~returns.kept_back.all(axis=1, keepdims=True)
    return Holding(held, power)
