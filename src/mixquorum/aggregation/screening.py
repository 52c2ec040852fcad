"""Screening: every message is checked before any method sees it, and none can stop the rest."""

import numbers
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mixquorum import limits
from mixquorum.aggregation.absent import among_columns, labelled_columns, shared_columns
from mixquorum.aggregation.labels import agreed_levels, left_out_labels, lookalikes
from mixquorum.aggregation.pool import Pool
from mixquorum.aggregation.result import site_name
from mixquorum.arrays import Floats, Ints
from mixquorum.checks import (
    check_columns,
    check_number,
    column_label,
    column_order,
    listing,
    name_key,
    printable,
)
from mixquorum.errors import InputError
from mixquorum.families import DiagonalGaussian, Family, family_for, family_holding, family_named
from mixquorum.families.categorical import Labelled
from mixquorum.families.mixed import parts, recast_like
from mixquorum.findings import Finding
from mixquorum.judging import with_a_say
from mixquorum.labelling import declared_by
from mixquorum.levels import Levels
from mixquorum.mixture import WEIGHT_TOLERANCE
from mixquorum.summary import (
    ABSTENTIONS,
    Fault,
    RawSummary,
    Reason,
    Statistics,
    Summary,
    check_observed,
    check_resolution,
)

_T = TypeVar("_T")

_REPEAT = "another message has this site's name, and a site has one vote"
CONFLICT = "a different message has this site's name, and a site has one vote"


@dataclass(frozen=True, eq=False)
class Ballot:
    """The valid part of one summary."""

    raw: RawSummary
    components: Family
    weights: Floats
    positions: Ints  # where each valid component stood in the message
    faults: Mapping[int, str]  # why each of the others is invalid
    columns: tuple[str, ...] | None  # of `components`, as are the next two
    observed: Floats  # each column's share of cells that are present
    resolution: Floats

    @property
    def site(self) -> str | None:
        return self.raw.site

    @property
    def n_sent(self) -> int:
        return len(self.raw.weights)

    @property
    def rows(self) -> Floats:
        """The rows that it claims for each component."""
        return float(self.raw.n_samples) * self.weights


@dataclass(frozen=True, eq=False)
class Screening:
    """A ballot or a fault for each message, and the layout that most of them share."""

    outcomes: tuple[Ballot | Fault, ...]
    columns: tuple[str, ...] | None
    covariance_type: str
    levels: Levels | None = None
    findings: tuple[Finding, ...] = ()  # on the labels

    @property
    def ballots(self) -> dict[int, Ballot]:
        """The usable messages, by position."""
        return {i: b for i, b in enumerate(self.outcomes) if isinstance(b, Ballot)}

    @property
    def shared_warnings(self) -> tuple[str, ...]:
        """What most sites say of their own columns. A minority's text is never passed on."""
        ballots = self.ballots.values()
        counts = Counter(text for ballot in ballots for text in set(ballot.raw.warnings))
        return tuple(
            sorted(printable(t) for t, count in counts.items() if 2 * count > len(ballots))
        )


def screen(
    messages: Iterable[object], min_support: float = 0.5, like: Screening | None = None
) -> Screening:
    """Check each message on its own, then against what most of the others sent.

    The labels are those that a share `min_support` of the sites hold. Other fits of the same
    sites take those of the screening that they are `like`, so that all can be compared.
    """
    outcomes = one_vote_each([read_ballot(message) for message in messages], by_value)
    outcomes = _with_absent_columns(outcomes)
    kind = _commonest(_kind(b) for b in outcomes if isinstance(b, Ballot))
    outcomes = [_match_kind(b, kind) if isinstance(b, Ballot) else b for b in outcomes]
    usable = [b for b in outcomes if isinstance(b, Ballot)]
    names = _commonest(_name_set(b.columns) for b in usable)
    columns = _commonest(b.columns for b in usable if names and _name_set(b.columns) == names)
    outcomes = [_arrange(b, columns) if isinstance(b, Ballot) else b for b in outcomes]
    covariance_type = _commonest(b.raw.covariance_type for b in usable) or "full"
    kinds = _commonest(_categorical(b) for b in outcomes if isinstance(b, Ballot)) or ()
    outcomes = [_match_kinds(b, kinds, columns) if isinstance(b, Ballot) else b for b in outcomes]
    findings: tuple[Finding, ...] = ()
    levels = None
    if kinds:
        ballots = {i: b for i, b in enumerate(outcomes) if isinstance(b, Ballot)}
        offers = _offers(list(ballots.values()))
        known = like.levels if like and like.columns == columns else None
        same = known and len(known) == len(offers[0]) and declared_by(known) == kinds
        levels = known if known and same else agreed_levels(offers, min_support)
        fits = [(site_name(b.site, i), b.components, b.rows) for i, b in ballots.items()]
        findings = (*left_out_labels(fits, levels, columns), *lookalikes(levels, columns))
        outcomes = [_relabelled(b, levels) if isinstance(b, Ballot) else b for b in outcomes]
    alike = _in_one_class(outcomes, covariance_type)
    return Screening(alike, columns, covariance_type, levels, findings)


def pool_of(screening: Screening, n_components: int) -> tuple[Pool, list[int]]:
    """The usable components sorted by value, and the message behind each of the pool's sites."""
    ballots = screening.ballots
    senders = sorted(
        ballots, key=lambda index: (by_value(ballots[index]), ballots[index].site or "")
    )
    chosen = [ballots[index] for index in senders]
    pool = Pool(
        type(chosen[0].components).concatenate([ballot.components for ballot in chosen]),
        np.concatenate([ballot.weights for ballot in chosen]),
        np.repeat(np.arange(len(chosen)), [len(ballot.weights) for ballot in chosen]),
        np.array([float(ballot.raw.n_samples) for ballot in chosen]),
        np.array([len(b.weights) == b.n_sent == n_components for b in chosen]),
        n_components,
        count_voters(screening.outcomes),
    )
    return pool, senders


def count_voters(outcomes: Iterable[object]) -> int:
    """The m against which a majority is judged: faulty sites count, repeats and abstainers not."""
    no_vote = (Reason.DUPLICATE_SITE, *ABSTENTIONS)
    return sum(not (isinstance(o, Fault) and o.reason in no_vote) for o in outcomes)


def one_vote_each(outcomes: Sequence[_T | Fault], value: Callable[[_T], Any]) -> list[_T | Fault]:
    """Of several messages with one site's name, one stands: a usable one, chosen by value."""
    by_site = defaultdict(list)
    for index, outcome in enumerate(outcomes):
        by_site[getattr(outcome, "site", None)].append(index)
    by_site.pop(None, None)

    def preference(index: int) -> tuple[bool, Any]:
        outcome = outcomes[index]
        return (True, outcome.reason) if isinstance(outcome, Fault) else (False, value(outcome))

    result = list(outcomes)
    for site, indices in by_site.items():
        ranked = sorted(indices, key=preference) if len(indices) > 1 else indices
        for index in ranked[1:]:
            rival = preference(index) != preference(ranked[0]) and not preference(index)[0]
            result[index] = Fault(Reason.DUPLICATE_SITE, CONFLICT if rival else _REPEAT, site)
    return result


def row_count_fault(n_samples: object, site: str | None) -> Fault | None:
    """The fault in a message's row count, if it has one."""
    if isinstance(n_samples, numbers.Integral) and 1 <= int(n_samples) <= limits.MAX_ROWS:
        return None
    detail = f"its row count is not between 1 and {limits.MAX_ROWS:.0e}"
    return Fault(Reason.INVALID_ROW_COUNT, detail, site)


def read_ballot(message: object) -> Ballot | Fault:
    """The valid components of one message, sorted by value."""
    if isinstance(message, Fault):
        return message
    if isinstance(message, Statistics):
        detail = "it answers a later round; pass the model that it answers (--model)"
        return Fault(Reason.OTHER_MODEL, detail, message.site)
    raw = RawSummary.of(message) if isinstance(message, Summary) else message
    if not isinstance(raw, RawSummary):
        detail = f"it is a {type(message).__name__}, not a Summary; for a file, use read_message"
        return Fault(Reason.UNREADABLE, detail)
    if fault := row_count_fault(raw.n_samples, raw.site) or _shape_fault(raw) or _weight_fault(raw):
        return fault
    family = family_holding(raw.family, raw.parameters, raw.levels)
    faults = {
        j: fault for j, fault in enumerate(family.faults(raw.parameters, strict=True)) if fault
    }
    for j in np.flatnonzero(~(np.isfinite(raw.weights) & (raw.weights > 1 / limits.MAX_MAGNITUDE))):
        faults[int(j)] = "its weight is zero or not finite"
    valid = np.array([j for j in range(len(raw.weights)) if j not in faults], dtype=np.intp)
    if not len(valid):
        return Fault(Reason.INVALID_COMPONENT, f"no component is valid: {faults[0]}", raw.site)
    components = family.unchecked(**{name: raw.parameters[name][valid] for name in family.ranks})
    d = components.n_features
    per_column = np.array(raw.observed or [1.0] * d), np.array(raw.resolution or [0.0] * d)
    return _sorted(
        Ballot(raw, components, raw.weights[valid], valid, faults, raw.columns, *per_column)
    )


def _shape_fault(raw: RawSummary) -> Fault | None:
    reason = Reason.OTHER_FAMILY
    try:
        family_named(raw.family, raw.covariance_type)
        reason = Reason.UNREADABLE
        k, d = family_holding(raw.family, raw.parameters, raw.levels).check_shapes(raw.parameters)
        if raw.weights.shape != (k,):
            raise InputError(f"It has {k} components and {raw.weights.size} weights.")
        check_columns(raw.columns, d)
        check_observed(raw.observed, d)
        check_resolution(raw.resolution, d)
        check_number("background", raw.background or 0.0, least=0, below=1)
    except InputError as error:
        return Fault(reason, str(error), raw.site)
    if k > limits.MAX_COMPONENTS or d > limits.MAX_FEATURES:
        detail = (
            f"it has {k} components in {d} columns; the limits are {limits.MAX_COMPONENTS} "
            f"and {limits.MAX_FEATURES}"
        )
        return Fault(Reason.TOO_LARGE, detail, raw.site)
    return None


def _weight_fault(raw: RawSummary) -> Fault | None:
    # A weight that cannot be read costs its own component, so the others may sum to less than one.
    readable = raw.weights[np.isfinite(raw.weights)]
    if (readable < 0).any():
        return Fault(Reason.INVALID_WEIGHTS, "one of its weights is negative", raw.site)
    excess = np.minimum(readable, 2).sum() - 1
    if (abs(excess) if len(readable) == len(raw.weights) else excess) > WEIGHT_TOLERANCE:
        return Fault(Reason.INVALID_WEIGHTS, "its weights do not sum to one", raw.site)
    return None


def _sorted(ballot: Ballot) -> Ballot:
    """Components in the paper's lexicographic order: by weight, then by parameters."""
    vectors = np.column_stack([ballot.weights, ballot.components.vectors()]).tolist()
    order = sorted(range(len(vectors)), key=vectors.__getitem__)
    return replace(
        ballot,
        components=ballot.components[order],
        weights=ballot.weights[order],
        positions=ballot.positions[order],
    )


def by_value(ballot: Ballot) -> tuple[list[float], int, bytes]:
    """An order of ballots that owes nothing to their arrival."""
    return ballot.weights.tolist(), ballot.raw.n_samples, ballot.components.vectors().tobytes()


def _commonest(values: Iterable[_T]) -> _T | None:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], repr(value)), default=None)


def _kind(ballot: Ballot) -> tuple[str, int]:
    return ballot.components.name, ballot.components.n_features


def _name_set(columns: Sequence[str] | None) -> tuple[str, ...]:
    return tuple(sorted(map(name_key, columns or ())))


def _match_kind(ballot: Ballot, kind: tuple[str, int] | None) -> Ballot | Fault:
    name, d = _kind(ballot)
    if kind and name != kind[0]:
        return Fault(Reason.OTHER_FAMILY, f"it is {name}; most sites sent {kind[0]}", ballot.site)
    if kind and d != kind[1]:
        detail = f"it has {d} columns; most sites sent {kind[1]}"
        return Fault(Reason.OTHER_COLUMNS, detail, ballot.site)
    return ballot


def _categorical(ballot: Ballot) -> tuple[int, ...]:
    return tuple(j for j, own in enumerate(ballot.components.levels or ()) if own is not None)


def _match_kinds(
    ballot: Ballot, categorical: tuple[int, ...], columns: tuple[str, ...] | None
) -> Ballot | Fault:
    for j in sorted(set(_categorical(ballot)).symmetric_difference(categorical)):
        own, usual = ("numbers", "categories") if j in categorical else ("categories", "numbers")
        detail = f"it has {own} in column {column_label(columns, j)}; most sites have {usual}"
        return Fault(Reason.OTHER_COLUMNS, detail, ballot.site)
    return ballot


def _offers(ballots: Sequence[Ballot]) -> list[Levels]:
    """Each site's labels, in the columns of which it has enough to miss one."""
    rows = np.array([float(ballot.raw.n_samples) for ballot in ballots])
    says = with_a_say(np.array([ballot.observed for ballot in ballots]), rows)
    return [
        tuple(
            own if say or own is None else ()
            for own, say in zip(b.components.levels or (), row, strict=True)
        )
        for b, row in zip(ballots, says, strict=True)
    ]


def _relabelled(ballot: Ballot, levels: Levels) -> Ballot:
    own = ballot.components
    if own.levels == levels or not isinstance(own, Labelled):
        return ballot
    return _sorted(replace(ballot, components=own.relabelled(levels, ballot.rows)))


def _in_one_class(
    outcomes: Sequence[Ballot | Fault], covariance_type: str
) -> tuple[Ballot | Fault, ...]:
    """Diagonal covariances come as variances or as matrices. Most sites' way becomes everyone's."""
    ballots = [b for b in outcomes if isinstance(b, Ballot)]
    held = [parts(ballot.components)[0] for ballot in ballots]
    if not any(isinstance(components, DiagonalGaussian) for components in held):
        return tuple(outcomes)
    first = ballots[0].components
    compact = 2 * sum(isinstance(components, DiagonalGaussian) for components in held) >= len(held)
    family = family_for(first.name, covariance_type if compact else "full", first.levels)

    def converted(ballot: Ballot) -> Ballot | Fault:
        k, d = len(ballot.components), ballot.components.n_features
        if k * d ** max(family.ranks.values()) > limits.MAX_MESSAGE_VALUES:
            detail = "it is too large to be compared with the full covariances that most sites sent"
            return Fault(Reason.TOO_LARGE, detail, ballot.site)
        return _sorted(replace(ballot, components=recast_like(ballot.components, family)))

    return tuple(
        converted(b) if isinstance(b, Ballot) and type(b.components) is not family else b
        for b in outcomes
    )


def _arrange(ballot: Ballot, columns: tuple[str, ...] | None) -> Ballot | Fault:
    """The ballot with its columns in the common order. Unnamed columns are taken by position."""
    own = ballot.columns
    if columns is None or own is None or own == columns:
        return ballot
    if _name_set(own) != _name_set(columns):
        strange = [name for name in own if name_key(name) not in _name_set(columns)]
        detail = f"most sites have no column {listing(strange)}"
        return Fault(Reason.OTHER_COLUMNS, detail, ballot.site)
    order = column_order(own, columns)
    return _sorted(
        replace(
            ballot,
            components=ballot.components.select_columns(order),
            columns=columns,
            observed=ballot.observed[order],
            resolution=ballot.resolution[order],
        )
    )


def _with_absent_columns(outcomes: list[Ballot | Fault]) -> list[Ballot | Fault]:
    """A site that names only some of the shared columns has the others, with no value in them."""
    ballots = [b for b in outcomes if isinstance(b, Ballot)]
    headings = {ballot.columns for ballot in ballots}
    columns = shared_columns([b.columns for b in ballots]) if len(headings) > 1 else ()
    short = {own for own in headings if own and set(_name_set(own)) < set(_name_set(columns))}
    if not short:
        return outcomes
    labelled = labelled_columns([(b.columns, b.components) for b in ballots if b.columns])
    name = _commonest(b.components.name for b in ballots if b.components.numeric.any())

    def widened(ballot: Ballot, own: tuple[str, ...]) -> Ballot | Fault:
        rank = max(ballot.components.ranks.values())
        if len(ballot.components) * len(columns) ** rank > limits.MAX_MESSAGE_VALUES:
            return Fault(Reason.TOO_LARGE, "it is too large in all the columns", ballot.site)
        components = among_columns(ballot.components, own, columns, labelled, name or "gaussian")
        observed, resolution = np.zeros((2, len(columns)))
        places = column_order(columns, own)
        observed[places], resolution[places] = ballot.observed, ballot.resolution
        return replace(
            ballot, components=components, columns=columns, observed=observed, resolution=resolution
        )

    return [
        widened(b, b.columns) if isinstance(b, Ballot) and b.columns and b.columns in short else b
        for b in outcomes
    ]
