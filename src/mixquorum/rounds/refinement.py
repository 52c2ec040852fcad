"""A later round at the server: score the candidates, update each, and report on the best."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mixquorum.aggregation import Aggregation, Quorum, SiteVerdict
from mixquorum.aggregation.pool import credible
from mixquorum.aggregation.result import site_name
from mixquorum.aggregation.screening import count_voters
from mixquorum.aggregation.server import within_limit
from mixquorum.aggregation.turnout import check_turnout, left_out, site_warnings
from mixquorum.arrays import Ints
from mixquorum.checks import listing
from mixquorum.errors import NoQuorumError
from mixquorum.rounds.model import Evidence, Model, round_of
from mixquorum.rounds.opening import edge_warning
from mixquorum.rounds.protocol import Answers
from mixquorum.rounds.replies import by_value, returns_for, screen_replies
from mixquorum.rounds.scoring import best_for_each_size, consensus_scores
from mixquorum.rounds.search import PATIENCE, advance, survivors
from mixquorum.rounds.update import Update, robust_step
from mixquorum.summary import Fault, Message, Reason, Statistics


def refine(model: Aggregation, replies: Iterable[Message]) -> Model:
    """The model after one more round, from each site's `local_statistics` under it.

    A reply that cannot be used is listed with its reason, and a site that sent none still counts
    when the majority is judged. `NoQuorumError` is raised where too few are left.
    """
    return next_round(Model.at(model), Answers(within_limit(replies)))


def next_round(model: Model, answers: Answers) -> Model:
    """The model after the sites' answers to its request."""
    progress, method = model.progress, Quorum(model.min_support)
    outcomes = screen_replies(answers.messages, model.request)
    outcomes += _absentees(model, outcomes)
    doubts = check_turnout(outcomes, method)
    n_voters = count_voters(outcomes)
    quorum = method.quorum(n_voters)
    replies = {i: reply for i, reply in enumerate(outcomes) if isinstance(reply, Statistics)}
    senders = sorted(replies, key=lambda index: by_value(replies[index]))
    names = [site_name(replies[index].site, index) for index in senders]
    rows = np.array([float(replies[index].n_samples) for index in senders])

    updates = []
    for position, candidate in enumerate(progress.candidates):
        tallies = [replies[index].tallies[position] for index in senders]
        returns = returns_for(candidate.mixture, tallies, rows)
        updates.append(robust_step(candidate.mixture, returns, quorum, model.covariance_type))
    evidence = _weigh(updates, model.covariance_type)
    # A mixture with a component that no quorum bears out may owe its score to a faction.
    ranking = sorted(
        range(len(updates)), key=lambda c: ((updates[c].support < quorum).any(), evidence[c].bic)
    )
    candidates = survivors(
        [
            advance(progress.candidates[c], updates[c], names, evidence[c].n_parameters)
            for c in ranking
        ],
        model.n_rounds + 1,
    )

    best = updates[ranking[0]]
    order = best.mixture.canonical_order()
    sites = _verdicts(outcomes, senders, best, order, model.columns)
    doubts += _unsupported(best, order, quorum, n_voters) + left_out(sites, quorum)
    sizes = _latest(model.evidence, evidence) if model.evidence else ()
    notes = site_warnings(sites, n_voters) + edge_warning(sizes, len(order))
    result = replace(
        model,
        mixture=best.mixture.reordered(order),
        sites=sites,
        trusted=not doubts,
        n_samples=int(credible(rows)[best.finding.kept.any(axis=1)].sum()),
        warnings=doubts + notes + progress.standing_warnings,
        anchor=None,
        rivals=(),
        progress=replace(progress, candidates=candidates, n_sites=max(progress.n_sites, n_voters)),
        evidence=sizes,
        converged=len(candidates) == 1 and candidates[0].stalls >= PATIENCE,
    )
    record = round_of(result, answers[1:], len(updates), evidence[ranking[0]].log_likelihood)
    return replace(result, rounds=(*model.rounds, record))


def _absentees(model: Model, outcomes: Sequence[Statistics | Fault]) -> list[Fault]:
    """A fault for each site that took part before and is not among the answers."""
    present = [o for o in outcomes if getattr(o, "reason", None) is not Reason.DUPLICATE_SITE]
    count = max(model.progress.n_sites - len(present), 0)
    known = {site.site for site in model.sites} - {outcome.site for outcome in outcomes}
    names: list[str | None] = [*sorted(filter(None, known)), *[None] * count]
    return [Fault(Reason.TIMED_OUT, "it sent nothing in this round", n) for n in names[:count]]


def _weigh(updates: Sequence[Update], covariance_type: str) -> list[Evidence]:
    """The pooled BIC of each candidate, from scores and row counts that no minority can steer."""
    scores = consensus_scores(np.column_stack([update.returns.scores for update in updates]))
    if not np.isfinite(scores).any():
        raise NoQuorumError(
            "No site could score the model. Check that their rows are in its units."
        )
    rows = updates[0].returns.rows
    total = float(np.minimum(rows, 4 * np.median(rows)).sum())
    counts = [update.mixture.n_parameters(covariance_type) for update in updates]
    return [
        Evidence(
            u.mixture.n_components, float(s), free, float(free * np.log(total) - 2 * total * s)
        )
        for u, s, free in zip(updates, scores, counts, strict=True)
    ]


def _latest(earlier: Sequence[Evidence], now: Sequence[Evidence]) -> tuple[Evidence, ...]:
    scored = {entry.n_components for entry in now}
    return best_for_each_size([*now, *(e for e in earlier if e.n_components not in scored)])


def _verdicts(
    outcomes: Sequence[Statistics | Fault],
    senders: list[int],
    update: Update,
    order: Ints,
    columns: tuple[str, ...] | None,
) -> tuple[SiteVerdict, ...]:
    positions = {sender: position for position, sender in enumerate(senders)}
    return tuple(
        SiteVerdict.set_aside(o.site, o.reason, o.detail, len(order))
        if isinstance(o, Fault)
        else SiteVerdict(
            o.site, int(o.n_samples), update.verdicts(positions[index], order, columns)
        )
        for index, o in enumerate(outcomes)
    )


def _unsupported(update: Update, order: Ints, quorum: int, n_voters: int) -> tuple[str, ...]:
    weak = np.flatnonzero(update.support[order] < quorum).tolist()
    if not weak:
        return ()
    return (
        f"Fewer than {quorum} of the {n_voters} sites bear out component {listing(weak)}. If K is "
        "too large, try a smaller one or -k auto. If few sites hold it, lower min_support "
        "(--min-support). If the sites are pieces of a table that is sorted by cluster, deal its "
        "rows afresh (--shuffle).",
    )
