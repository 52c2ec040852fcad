"""Screening for the statistics of a later round."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixquorum import limits
from mixquorum.aggregation.screening import one_vote_each, row_count_fault
from mixquorum.arrays import Bools, Floats
from mixquorum.families import Tally
from mixquorum.mixture import Mixture
from mixquorum.rounds.protocol import TallyRequest
from mixquorum.summary import Fault, Message, Reason, Statistics

_NO_ROWS = 1e-9  # a count below this is rounding error, and so are its averages


@dataclass(frozen=True, eq=False)
class Returns:
    """What the u usable sites returned about one mixture, with invalid entries zeroed."""

    rows: Floats  # (u,)
    scores: Floats  # (u,) log-likelihood per row, or NaN
    shares: Floats  # (u, K)
    averages: Floats  # (u, K, p)
    valid: Bools  # (u, K)
    empty: Bools  # (u, K) valid, but with no rows


def screen_replies(messages: Sequence[Message], request: TallyRequest) -> list[Statistics | Fault]:
    """Each message as statistics of the right shape for this request, or its fault."""
    return one_vote_each([_read(message, request) for message in messages], by_value)


def by_value(reply: Statistics) -> tuple[int, bytes]:
    """An order of replies that owes nothing to their arrival."""
    return reply.n_samples, b"".join(t.counts.tobytes() + t.sums.tobytes() for t in reply.tallies)


def returns_for(mixture: Mixture, tallies: Sequence[Tally], rows: Floats) -> Returns:
    """The sites' tallies under one mixture, checked component by component."""
    likelihoods, counts, sums = (np.array(part) for part in zip(*tallies, strict=True))
    valid = (counts >= 0) & (counts <= 2 * limits.MAX_ROWS)
    counts = np.where(valid, counts, 0.0)
    # Counts add up to the rows, give or take the rounding of a sum of sample weights.
    excess = (counts.sum(axis=1) - rows) / (0.5 + 1e-6 * rows)
    valid &= (np.where(valid.all(axis=1), np.abs(excess), excess) <= 1)[:, None]
    totals = np.where(valid.all(axis=1), np.maximum(counts.sum(axis=1), _NO_ROWS), rows)
    valid &= (np.abs(sums) <= limits.MAX_MAGNITUDE).all(axis=2)
    empty = counts < _NO_ROWS
    averages = (
        np.where((valid & ~empty)[..., None], sums, 0) / np.maximum(counts, _NO_ROWS)[..., None]
    )
    valid &= mixture.components.attainable(averages)
    scores = np.where(np.abs(likelihoods) <= limits.MAX_MAGNITUDE, likelihoods, np.nan) / totals
    return Returns(rows, scores, valid * counts / totals[:, None], averages, valid, valid & empty)


def _read(message: object, request: TallyRequest) -> Statistics | Fault:
    if isinstance(message, Fault):
        return message
    if not isinstance(message, Statistics):
        detail = "it is not an answer to this model; make it with local --model"
        return Fault(Reason.OTHER_MODEL, detail, getattr(message, "site", None))
    if message.request != request.fingerprint:
        detail = "it answers another model or round; make it again from the current model"
        return Fault(Reason.OTHER_MODEL, detail, message.site)
    components = request.mixtures[0].components
    width = components.n_statistics(components.n_features)
    wanted = [((m.n_components,), (m.n_components, width)) for m in request.mixtures]
    if [(tally.counts.shape, tally.sums.shape) for tally in message.tallies] != wanted:
        return Fault(Reason.UNREADABLE, "its statistics have the wrong shape", message.site)
    return row_count_fault(message.n_samples, message.site) or message
