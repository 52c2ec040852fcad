"""Which of a candidate's components have a place in the answer, and which candidate is the answer.

A candidate may have more than K components. The others follow clusters that few sites hold, so
that those rows never move a shared component.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Bools, Floats, Ints
from mixquorum.errors import NoQuorumError
from mixquorum.families import Family
from mixquorum.findings import Kind
from mixquorum.judging import NOTABLE_LOSS, bounded_rows, normal_limit
from mixquorum.mixture import Mixture
from mixquorum.rounds.model import Evidence
from mixquorum.rounds.scoring import consensus_scores
from mixquorum.rounds.update import Update

# A component that a site's rows need gains more than this per row. Less is lost in the
# differences between sites, and is small beside a loss that must be reported.
NEEDED_GAIN = NOTABLE_LOSS / 3


@dataclass(frozen=True, eq=False)
class Placed:
    """An update, with the answer's components first in `order` and then those that go on."""

    update: Update
    order: Ints
    size: int
    is_valid: bool  # did every component have holders, and every unplaced one stand apart?

    @cached_property
    def answer(self) -> Mixture:
        """The mixture of the components that have a place."""
        mixture, chosen = self.update.mixture, self.order[: self.size]
        if self.size == mixture.n_components:
            return mixture.reordered(chosen)
        return Mixture.from_masses(mixture.weights[chosen], mixture.components[chosen])


def stand_apart(first: Family, second: Family) -> Bools:
    """For each pair, are they two clusters? Neither a tail nor a piece of another is one."""
    rows, columns = np.divmod(np.arange(len(first) * len(second)), len(second))
    ones, others, d = first[rows], second[columns], first.n_features
    shifts = np.array([ones.deviations(others)[:, :d], others.deviations(ones)[:, :d]])
    apart: Bools = np.vecdot(shifts, shifts).min(axis=0) > normal_limit()
    return apart.reshape(len(first), -1)


def place(update: Update, size: int | None) -> Placed:
    """Shared components come first, then the heaviest. Without a size, only those have a place."""
    judgement, mixture = update.judgement, update.mixture
    shared, alive = judgement.shared, (judgement.held & judgement.kept).sum(axis=0) > 0
    size = size or int(shared.sum() or max(alive.sum(), 1))
    ranked = np.lexsort((-mixture.weights, ~alive, ~shared))
    chosen, others = np.sort(ranked[:size]), ranked[size:]
    separate = alive[others] & ~shared[others]
    if len(others):
        pairs = stand_apart(mixture.components[others], mixture.components[ranked])
        separate &= (pairs | np.triu(np.ones_like(pairs), size)).all(axis=1)
    is_valid = bool(alive[chosen].all() and (separate | ~alive[others]).all())
    return Placed(update, np.concatenate([chosen, np.sort(others[separate])]), size, is_valid)


class Ranking(NamedTuple):
    """The candidates, compared. Arrays have an entry for each, per row."""

    best: int
    deficits: Floats  # by how much each is behind, where a little may be made up
    evidence: list[Evidence]
    passed_over: int | None  # one that fits all the rows notably better
    gains: Floats  # (u,) what each site would gain by that one


def rank(field: Sequence[Placed], quorum: int, choosing: bool) -> Ranking:
    """The best fit to all the rows, among those that most sites find as good as any.

    What most sites find is a clipped mean, which no minority can steer.
    """
    scores = np.column_stack([placed.update.judgement.returns.scores for placed in field])
    losses = np.column_stack([_unplaced_losses(placed) for placed in field])
    credits = np.column_stack([_own_weights_credit(placed) for placed in field])
    # Where K is being chosen, a broad component must not win by covering the unplaced clusters.
    fair = consensus_scores(scores + credits - (0 if choosing else losses))
    if not np.isfinite(fair).any():
        raise NoQuorumError(
            "No site could score the model. Check that their rows are in its units."
        )
    rows = field[0].update.judgement.returns.rows
    total = float(np.minimum(rows, 4 * np.median(rows)).sum())
    free = np.array([p.answer.n_parameters(p.update.covariance_type) for p in field])
    merit = fair - free * np.log(total) / (2 * total)
    valid = np.array([placed.is_valid for placed in field]) & np.isfinite(fair)
    leader = int(np.where(valid | ~valid.any(), merit, -np.inf).argmax())
    judgement, size = field[leader].update.judgement, field[leader].size
    price = (
        (merit - fair)[leader]
        / -size
        * float(field[leader].update.mixture.weights @ judgement.scatter)
    )
    slack = min(price, NEEDED_GAIN)
    peers = valid & [placed.size == size for placed in field]

    shares = bounded_rows(rows) / bounded_rows(rows).sum()
    faults = judgement.faults
    # An offset may be a cluster that deserves a spare place, but no other fault is.
    sound = np.array([s not in faults or faults[s].kind is Kind.OFFSET for s in range(len(rows))])
    gains = _gains(
        scores - np.minimum(losses, np.column_stack([_unplaced_shares(p) for p in field])), leader
    )
    backed = (gains > NOTABLE_LOSS).sum(axis=0) >= quorum
    contenders = peers & ((merit >= merit[leader] - slack) | backed)
    totals = (shares * (sound | (not judgement.comparable))) @ gains
    best = int(np.where(contenders, totals, -np.inf).argmax()) if valid.any() else leader
    deficits = np.where(contenders, totals[best] - totals, merit[leader] - merit)

    gains = _gains(scores - losses, best)
    gains[list(field[best].update.judgement.faults)] = 0
    placing = np.array([len(p.order) == p.size for p in field])
    overall = np.where(peers & placing & (not choosing), shares @ gains, 0)
    rival = int(overall.argmax()) if overall.max() > NOTABLE_LOSS else None
    evidence = [
        Evidence(placed.size, float(score), int(count), float(-2 * total * value))
        for placed, score, count, value in zip(field, fair, free, merit, strict=True)
    ]
    return Ranking(best, deficits, evidence, rival, shares * gains[:, rival or 0])


def _gains(scores: Floats, reference: int) -> Floats:
    return np.nan_to_num(scores - scores[:, [reference]], nan=0.0, posinf=0.0, neginf=0.0)


def _own_weights_credit(placed: Placed) -> Floats:
    """What each site would gain by its own weights for the components that most sites lack."""
    judgement, weights = placed.update.judgement, placed.update.sent.weights
    returns, rare = judgement.returns, ~judgement.majority
    shares = np.column_stack([returns.shares[:, rare], returns.shares @ ~rare])
    weights = np.append(weights[rare], weights @ ~rare + 1e-300)
    credit: Floats = np.vecdot(shares, np.log(np.maximum(shares, 1e-300) / weights))
    return credit


def _unplaced_shares(placed: Placed) -> Floats:
    shares = placed.update.judgement.returns.shares
    return np.asarray(np.delete(shares, placed.order[: placed.size], axis=1).sum(axis=1))


def _unplaced_losses(placed: Placed) -> Floats:
    """About what each site's rows lose where their component has no place in the answer."""
    shares, sent = placed.update.judgement.returns.shares, placed.update.sent
    others = np.delete(np.arange(sent.n_components), placed.order[: placed.size])
    if not len(others):
        return np.zeros(len(shares))
    losses = sent.components[others].kl(placed.answer.components).min(axis=1)
    return np.asarray(shares[:, others] @ np.minimum(losses, 1e100))
