"""The first round: aggregate the summaries, choose K if asked, and name candidates for the next."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from mixquorum import limits
from mixquorum.aggregation import Aggregation, Method, Quorum, method_from
from mixquorum.aggregation.pool import draw_lots
from mixquorum.aggregation.screening import Screening, by_value, screen
from mixquorum.aggregation.server import aggregate_screened, within_limit
from mixquorum.aggregation.turnout import check_turnout
from mixquorum.errors import InputError
from mixquorum.mixture import Mixture
from mixquorum.rounds.model import Candidate, Evidence, Model, Progress, round_of
from mixquorum.rounds.protocol import Answers
from mixquorum.rounds.scoring import best_for_each_size, consensus_scores
from mixquorum.summary import Fault, Message, RawSummary, Reason

CANDIDATES = 16  # starts for later rounds, where K is given
CANDIDATES_PER_SIZE = 3  # and for each K, where it is to be chosen
_MOST_NUMBERS = 200_000  # in the candidates for one K: a large model gets fewer
_SETTLED = 3.0  # a median distance, in units of sampling noise, at which sites share one optimum


def aggregate(
    summaries: Iterable[Message],
    method: str | Method = "quorum",
    *,
    n_components: int | Literal["auto"] | None = None,
) -> Model:
    """Merge the sites' summaries into one mixture, in one round. `refine` can go on from it.

    Parameters
    ----------
    summaries : iterable of Summary, or of what `read_message` returns
        A message that cannot be used is listed in the result with its reason.
    method : "quorum", "cfmr", "mr", "trim", "dfmr", "filtering", or an instance such as CFMR()
    n_components : int or "auto", optional
        By default the largest K that most sites reach, or "auto" if they were fitted with it.

    Raises
    ------
    NoQuorumError
        Where no answer can be given. A doubtful answer is returned, with `trusted` false.
    """
    return open_rounds(Answers(within_limit(summaries)), method_from(method), n_components)


def open_rounds(
    answers: Answers, method: Method, n_components: int | Literal["auto"] | None = None
) -> Model:
    """The model after one round. By default K is chosen if most sites offer several."""
    screening = screen(within_limit(answers.messages))
    check_turnout(screening.outcomes, method)
    offered = _sizes_offered(screening, method)
    ballots = screening.ballots.values()
    several = 2 * sum(bool(ballot.raw.alternatives) for ballot in ballots) > len(ballots)
    evidence: tuple[Evidence, ...] = ()
    if n_components == "auto" or (n_components is None and several):
        screenings = {size: _at_size(screening, size) for size in offered}
        evidence = _weigh_sizes(screenings)
        results = {size: aggregate_screened(s, method, size) for size, s in screenings.items()}
        result = results[min(evidence, key=lambda e: e.bic).n_components]
        starts = [
            start
            for size, found in results.items()
            for start in _starts(found, screenings[size], CANDIDATES_PER_SIZE)
        ]
    else:
        if several and n_components in offered:
            screening = _at_size(screening, n_components)
        result = aggregate_screened(screening, method, n_components)
        starts = _starts(result, screening, CANDIDATES)
    progress = Progress(
        tuple(map(Candidate, starts)),
        result.n_distinct_sites,
        screening.shared_warnings,
    )
    return Model.of(
        result,
        warnings=result.warnings + edge_warning(evidence, result.mixture.n_components),
        progress=progress,
        rounds=(round_of(result, answers[1:], 0),),
        evidence=evidence,
    )


def edge_warning(evidence: Sequence[Evidence], n_components: int) -> tuple[str, ...]:
    """A warning where the chosen K is the largest that was tried."""
    if len(evidence) < 2 or n_components < evidence[-1].n_components:
        return ()
    return (
        f"K={n_components} was the largest tried, and a larger one may fit better. "
        "Raise max_components (--max-components).",
    )


def _fits(raw: RawSummary) -> dict[int, RawSummary]:
    """A site's fits by K, each under the site's own name, columns and row count."""
    return {
        fit.weights.size: replace(
            raw, weights=fit.weights, parameters=fit.parameters, log_likelihood=fit.log_likelihood
        )
        for fit in (*raw.alternatives[: limits.MAX_COMPONENTS], raw)
    }


def _sizes_offered(screening: Screening, method: Method) -> list[int]:
    ballots = screening.ballots.values()
    counts = Counter(size for ballot in ballots for size in _fits(ballot.raw))
    return sorted(size for size, count in counts.items() if count >= method.quorum(len(ballots)))


def _at_size(screening: Screening, size: int) -> Screening:
    """The screening of every site's fit with this K. A site without one abstains."""
    return screen(
        outcome
        if isinstance(outcome, Fault)
        else _fits(outcome.raw).get(size)
        or Fault(Reason.TOO_FEW_ROWS, f"it sent no fit with K={size}", outcome.site)
        for outcome in screening.outcomes
    )


def _weigh_sizes(screenings: dict[int, Screening]) -> tuple[Evidence, ...]:
    """Each K by the sites' own BIC, since each has scored only the fit that it made itself."""
    n_messages = max((len(s.outcomes) for s in screenings.values()), default=0)
    scores, costs = np.full((2, n_messages, len(screenings)), np.nan)
    n_parameters, rows = [0] * len(screenings), {}
    for column, (size, screening) in enumerate(screenings.items()):
        for index, ballot in screening.ballots.items():
            score, rows[index] = ballot.raw.log_likelihood, ballot.raw.n_samples
            if score is not None and abs(score) < limits.MAX_MAGNITUDE and not ballot.faults:
                free = size - 1 + ballot.components.n_parameters(screening.covariance_type)
                scores[index, column], n_parameters[column] = score, free
                costs[index, column] = free * np.log(rows[index]) / (2 * rows[index])
    if not (2 * np.isfinite(scores).sum(axis=0) > len(rows)).any():
        raise InputError(
            "K cannot be chosen from these summaries: most sites share no K with a score. "
            'Fit each site with n_components="auto" (local -k auto), or give K.'
        )
    scores, costs = scores[list(rows)], costs[list(rows)]
    total = len(rows) * float(np.median(list(rows.values())))
    columns = consensus_scores(scores), n_parameters, -2 * total * consensus_scores(scores - costs)
    return best_for_each_size(
        [
            Evidence(size, float(score), free, float(bic))
            for size, score, free, bic in zip(screenings, *columns, strict=True)
        ]
    )


def _starts(result: Aggregation, screening: Screening, most: int) -> list[Mixture]:
    """The aggregate and, unless the sites plainly share one optimum, others for them to score."""
    size = result.mixture.n_components
    distances = [v.distance or 0.0 for site in result.sites for v in site.components if v.kept]
    settled = result.trusted and result.method == Quorum.name and np.median(distances) <= _SETTLED
    whole = size == 1 or np.mean([kept.all() for kept in result.kept]) > 0.75
    starts = [result.mixture]
    if settled and whole:
        return starts
    most = max(1, min(most, _MOST_NUMBERS // result.mixture.components.vectors().size))
    ballots = [b for b in screening.ballots.values() if len(b.weights) == size]
    ballots.sort(key=by_value)
    if ballots:
        lots = draw_lots(np.concatenate([ballot.weights for ballot in ballots]), len(ballots))
        usual = np.median([ballot.raw.n_samples for ballot in ballots])
        ballots = sorted((ballots[i] for i in lots), key=lambda b: b.raw.n_samples < usual)
    own = [Mixture.from_masses(ballot.weights, ballot.components) for ballot in ballots[:most]]
    return [*starts, *result.rivals, *own][:most]
