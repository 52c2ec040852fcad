"""A site's side of the conversation."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixquorum.aggregation import Aggregation
from mixquorum.checks import column_label, column_names, column_order, name_key
from mixquorum.errors import InputError, MixquorumWarning, TooFewRowsError
from mixquorum.families import Family, family_named
from mixquorum.families.mixed import numeric_family
from mixquorum.labelling import Declared, declared_by, encoded, known_only
from mixquorum.levels import check_levels
from mixquorum.local.diagnosis import column_warnings
from mixquorum.local.fit import check_site, fit_site, guarded_summary
from mixquorum.local.passes import Rows
from mixquorum.local.policy import Disclosure, Outgoing, Policy
from mixquorum.local.policy.exposure import IN_PYTHON, exposure
from mixquorum.local.strays import share_of_strays, tally_at_site
from mixquorum.mixture import Mixture
from mixquorum.privacy import Privacy
from mixquorum.rounds.folding import folded, unfolded
from mixquorum.rounds.model import Model
from mixquorum.rounds.protocol import FitRequest, Request, TallyRequest
from mixquorum.summary import Fault, MaybeFault, Reason, Statistics, Summary


def local_statistics(
    rows: Any,
    model: Aggregation,
    *,
    sample_weight: ArrayLike | None = None,
    site: str | None = None,
    columns: Sequence[str] | None = None,
    disclosure: Disclosure | None = None,
    privacy: Privacy | None = None,
) -> Statistics | MaybeFault:
    """A site's answer to the server's current model, for `refine`.

    Where both the rows and the model name their columns, they are matched by name. `disclosure`
    and `privacy` are as in `fit_local`, and so is the `Fault` of a site that declines.
    """
    request = Model.at(model).request
    names = column_names(rows) if columns is None else tuple(columns)
    absent = _absent(names, request)
    declared = tuple(c for c in declared_for(request, named=bool(names)) if c not in absent)
    rows, levels = encoded(rows, declared, names)
    checked = check_site(rows, sample_weight, family_of(request), names, levels)
    if policy := Policy(disclosure, privacy):
        sent = _guarded_statistics(checked, names, request, site, policy)
    elif len(checked.values):
        statistics = _statistics(checked, names, request, site)
        sent = Outgoing(statistics, exposure(statistics, IN_PYTHON))
    else:
        raise TooFewRowsError("There are no rows. A site without any can skip the round.")
    for note in (*unknown_labels(checked, names, request), *sent.notes):
        warnings.warn(note, MixquorumWarning, stacklevel=2)
    # As an engine would carry it, so that the model is the same to the last bit.
    return unfolded(folded(sent.message, request), request)


def family_of(request: Request) -> type[Family]:
    """The family that a request wants for columns of numbers."""
    if isinstance(request, FitRequest):
        return family_named(request.settings.family)
    return numeric_family(type(request.mixtures[0].components))


def declared_for(request: Request, named: bool = True) -> Declared:
    """The columns that a request wants as categories, from rows that are `named` or not."""
    if isinstance(request, FitRequest):
        return request.settings.declared
    return declared_by(request.mixtures[0].components.levels, request.columns if named else None)


def unknown_labels(rows: Rows, columns: tuple[str, ...] | None, request: Request) -> list[str]:
    """Notes, for the site's owner, on the labels that a request's mixtures lack."""
    if isinstance(request, FitRequest) or rows.levels is None:
        return []
    arranged, levels = _arranged(rows, columns, request), request.mixtures[0].components.levels
    return known_only(arranged.values, arranged.levels, levels, request.columns)[1]


def answer(
    rows: Rows, columns: tuple[str, ...] | None, request: Request, site: str | None
) -> Summary | Statistics | Fault:
    """The answer from a site's checked rows. A site with too few says so, and is not at fault."""
    if not len(rows.values):
        return Fault(Reason.TOO_FEW_ROWS, "it has no rows", site)
    if isinstance(request, TallyRequest):
        try:
            return _statistics(rows, columns, request, site)
        except InputError as error:
            return Fault(Reason.OTHER_COLUMNS, str(error), site)
    try:
        check_levels(rows.levels or (), columns)
    except InputError as error:
        return Fault(Reason.OTHER_COLUMNS, str(error), site)
    try:
        summary, _ = fit_site(rows, request.settings, request.seed)
    except TooFewRowsError as error:
        return Fault(Reason.TOO_FEW_ROWS, str(error), site)
    notes = tuple(
        column_warnings(rows.values, columns, request.settings.covariance_type, rows.levels)
    )
    return replace(summary, site=site, columns=columns, warnings=notes)


def guarded_answer(
    rows: Rows, columns: tuple[str, ...] | None, request: Request, site: str | None, policy: Policy
) -> Outgoing:
    """`answer` under a policy. An `InputError` is the owner's to mend, and must not be sent."""
    if isinstance(request, FitRequest):
        return guarded_summary(rows, columns, site, request.settings, request.seed, policy)
    try:
        _check_columns(rows, columns, request, policy)
    except InputError as error:
        return Outgoing(Fault(Reason.OTHER_COLUMNS, str(error), site))
    return _guarded_statistics(rows, columns, request, site, policy)


def _guarded_statistics(
    rows: Rows,
    columns: tuple[str, ...] | None,
    request: TallyRequest,
    site: str | None,
    policy: Policy,
) -> Outgoing:
    def tally(shown: Rows, mixtures: Sequence[Mixture]) -> Statistics:
        return _statistics(shown, None, TallyRequest(tuple(mixtures), None), None)

    _check_columns(rows, columns, request, policy)
    rows, columns = _with_absent(rows, columns, request)
    order = list(range(rows.values.shape[1]))
    if columns and request.columns:
        order = column_order(columns, request.columns)
    sent = policy.statistics(rows, columns, site, request.mixtures, order, tally)
    return sent.signed(request=request.fingerprint)


def _check_columns(
    rows: Rows, columns: tuple[str, ...] | None, request: TallyRequest, policy: Policy
) -> None:
    """Refuse a request for other columns, by their names and kinds alone."""
    if policy.privacy and columns and request.columns:
        column_order(columns, request.columns)  # to a private site, an absent one would be gaps
    _arranged(replace(rows, values=rows.values[:0]), columns, request)


def _absent(columns: tuple[str, ...] | None, request: TallyRequest) -> tuple[str, ...]:
    """The request's columns that a site lacks. With others in their place, it has misnamed them."""
    if columns == request.columns:
        return ()
    have, wanted = set(map(name_key, columns or ())), request.columns or ()
    is_part = bool(have) and have < set(map(name_key, wanted))
    return tuple(name for name in wanted if name_key(name) not in have) if is_part else ()


def _with_absent(
    rows: Rows, columns: tuple[str, ...] | None, request: TallyRequest
) -> tuple[Rows, tuple[str, ...] | None]:
    """The rows and their names, with an empty column for each that the site lacks."""
    if not (columns and (absent := _absent(columns, request))):
        return rows, columns
    values = np.pad(rows.values, ((0, 0), (0, len(absent))), constant_values=np.nan)
    levels = rows.levels and (*rows.levels, *[None] * len(absent))
    return replace(rows, values=values, levels=levels), (*columns, *absent)


def _arranged(rows: Rows, columns: tuple[str, ...] | None, request: TallyRequest) -> Rows:
    """The rows with the request's columns, in its order."""
    rows, columns = _with_absent(rows, columns, request)
    if columns and request.columns and columns != request.columns:
        rows = rows.in_columns(column_order(columns, request.columns))
    have, want = rows.values.shape[1], request.mixtures[0].n_features
    if have != want:
        raise InputError(f"The model has {want} columns and the rows have {have}.")
    if rows.levels is None:
        return rows
    for j in np.flatnonzero(request.mixtures[0].components.numeric & ~rows.numeric):
        name = column_label(request.columns, int(j))
        raise InputError(f"The model has numbers in column {name}, and the rows have categories.")
    return rows


def _statistics(
    rows: Rows, columns: tuple[str, ...] | None, request: TallyRequest, site: str | None
) -> Statistics:
    rows = _arranged(rows, columns, request)
    tallies = tuple(tally_at_site(rows, mixture) for mixture in request.for_passes)
    strays = 0.0
    if request.seek_strays:
        best = max(range(len(tallies)), key=lambda index: tallies[index].log_likelihood)
        strays = share_of_strays(rows, request.mixtures[best], tallies[best])
    return Statistics(
        request.fingerprint,
        tallies,
        max(1, round(rows.total)),
        site,
        None if rows.observed is None else tuple(rows.observed.tolist()),
        strays,
    )
