"""A site's side of the conversation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mixquorum.aggregation import Aggregation
from mixquorum.checks import column_names, column_order
from mixquorum.errors import InputError, TooFewRowsError
from mixquorum.families import Family, family_named
from mixquorum.local.diagnosis import column_warnings
from mixquorum.local.fit import check_site, fit_site
from mixquorum.local.passes import Rows
from mixquorum.local.strays import share_of_strays, tally_at_site
from mixquorum.rounds.model import Model
from mixquorum.rounds.protocol import FitRequest, Request, TallyRequest
from mixquorum.summary import Fault, Reason, Statistics, Summary


def local_statistics(
    rows: Any,
    model: Aggregation,
    *,
    sample_weight: ArrayLike | None = None,
    site: str | None = None,
    columns: Sequence[str] | None = None,
) -> Statistics:
    """A site's answer to the server's current model, for `refine`.

    Where both the rows and the model name their columns, they are matched by name.
    """
    request = Model.at(model).request
    names = column_names(rows) if columns is None else tuple(columns)
    checked = check_site(rows, sample_weight, family_of(request), names)
    if not len(checked.values):
        raise TooFewRowsError("There are no rows. A site without any can skip the round.")
    return _statistics(checked, names, request, site)


def family_of(request: Request) -> type[Family]:
    """The family that a request is about."""
    if isinstance(request, FitRequest):
        return family_named(request.settings.family)
    return type(request.mixtures[0].components)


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
        summary, _ = fit_site(rows, request.settings, request.seed)
    except TooFewRowsError as error:
        return Fault(Reason.TOO_FEW_ROWS, str(error), site)
    notes = tuple(column_warnings(rows.values, columns))
    return replace(summary, site=site, columns=columns, warnings=notes)


def _statistics(
    rows: Rows, columns: tuple[str, ...] | None, request: TallyRequest, site: str | None
) -> Statistics:
    if columns and request.columns and columns != request.columns:
        order = column_order(columns, request.columns)
        rows = replace(rows, values=rows.values.take(order, axis=1))
    have, want = rows.values.shape[1], request.mixtures[0].n_features
    if have != want:
        raise InputError(f"The model has {want} columns and the rows have {have}.")
    tallies = tuple(tally_at_site(rows, mixture) for mixture in request.mixtures)
    best = max(range(len(tallies)), key=lambda index: tallies[index].log_likelihood)
    return Statistics(
        request.fingerprint,
        tallies,
        max(1, round(rows.total)),
        site,
        None if rows.observed is None else tuple(rows.observed.tolist()),
        share_of_strays(rows, request.mixtures[best], tallies[best]),
    )
