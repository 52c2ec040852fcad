"""The fit at one site."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mixquorum import checks
from mixquorum.arrays import Seed
from mixquorum.errors import InputError, MixquorumWarning, TooFewRowsError
from mixquorum.families import Family, family_for, family_named
from mixquorum.families.mixed import check_numbers, padded, recast_like
from mixquorum.labelling import check_declared, encoded
from mixquorum.levels import Levels, check_levels, seen_in
from mixquorum.local.diagnosis import column_warnings
from mixquorum.local.notes import site_findings
from mixquorum.local.passes import Rows
from mixquorum.local.policy import Disclosure, Outgoing, Policy
from mixquorum.local.policy.exposure import IN_PYTHON, exposure
from mixquorum.local.resolution import least_spreads, resolution_of
from mixquorum.local.settings import FitSettings as FitSettings
from mixquorum.local.sweep import Fit, best_of, sweep
from mixquorum.mixture import Mixture
from mixquorum.privacy import Privacy
from mixquorum.summary import MaybeFault, Summary
from mixquorum.threads import thread_count
from mixquorum.wording import worded


def fit_local(
    rows: Any,
    n_components: int | Literal["auto"],
    *,
    family: str = "gaussian",
    covariance_type: str = "full",
    categorical: Sequence[str | int] | None = None,
    init: Mixture | None = None,
    sample_weight: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int = 1000,
    accelerate: bool = True,
    max_components: int = 10,
    background: bool = True,
    n_jobs: int | None = None,
    random_state: Seed = None,
    site: str | None = None,
    columns: Sequence[str] | None = None,
    disclosure: Disclosure | None = None,
    privacy: Privacy | None = None,
) -> Summary | MaybeFault:
    """Fit a mixture to one site's rows by the paper's penalized EM.

    Parameters
    ----------
    rows : array or data frame of shape (n, d)
        NaN, None and pd.NA are missing values. EM uses what each row has.
    n_components : int or "auto"
        With "auto", every K up to `max_components` is fitted. The summary holds the one with the
        lowest BIC at this site, and the others as its `alternatives`.
    family : "gaussian", "poisson", "gamma", "logistic" or "categorical"
    covariance_type : "full", "diag", "tied" or "spherical"; for Gaussians
    categorical : names or positions, optional
        The columns that hold categories, beside the family's columns of numbers.
    init : Mixture, optional
        Where EM starts; the result keeps its order. By default, the best of several short runs.
    sample_weight : array of shape (n,), optional
        How many times each row counts.
    tol : float
        EM stops once a step gains less than this per row. With 0 it runs all of `max_iter`.
    max_iter : int
        The most passes over the rows.
    accelerate : bool
        Extrapolate from recent steps. The penalized likelihood still never falls.
    background : bool
        Give stray rows, if there are any, to a broad background and not to a component.
    n_jobs : int, optional
        Threads for a large site; all cores by default. The result does not depend on it.
    site, columns : optional
        Names for the summary to carry. A data frame's column names are used by default.
    disclosure : Disclosure, optional
    privacy : Privacy, optional
        What may leave this site. Where they let nothing leave, the result is a `Fault` that says
        so, which `save` and `aggregate` take like a summary.
    """
    settings = FitSettings(
        n_components,
        family,
        covariance_type,
        max_components,
        init,
        tol,
        max_iter,
        accelerate,
        background,
        check_declared(categorical),
    )
    columns = checks.column_names(rows) if columns is None else tuple(columns)
    rows, levels = encoded(rows, settings.declared, columns)
    checked = check_site(rows, sample_weight, family_named(family), columns, levels)
    policy = Policy(disclosure, privacy)
    n_threads = thread_count(n_jobs)
    with ThreadPoolExecutor(n_threads) if n_threads > 1 else nullcontext() as executor:
        checked = replace(checked, executor=executor)
        if policy:
            sent = guarded_summary(checked, columns, site, settings, random_state, policy)
        else:
            sent = _open_summary(checked, columns, site, settings, random_state)
    for note in sent.notes:
        warnings.warn(note, MixquorumWarning, stacklevel=2)
    return sent.message


def _open_summary(
    rows: Rows, columns: tuple[str, ...] | None, site: str | None, settings: FitSettings, seed: Seed
) -> Outgoing:
    check_levels(rows.levels or (), columns)
    summary, converged = fit_site(rows, settings, seed)
    summary = replace(summary, site=site, columns=columns)
    notes = column_warnings(rows.values, columns, settings.covariance_type, rows.levels)
    notes += worded(site_findings(summary))
    if settings.tol > 0 and not converged:
        notes.append(
            f"EM had not converged after {settings.max_iter} passes. Raise max_iter or tol."
        )
    return Outgoing(summary, (*notes, *exposure(summary, IN_PYTHON)))


def guarded_summary(
    rows: Rows,
    columns: tuple[str, ...] | None,
    site: str | None,
    settings: FitSettings,
    seed: Seed,
    policy: Policy,
) -> Outgoing:
    """The first message of a site that has a policy."""
    checks.check_seed(seed)  # before the ledger is charged

    def fit(shown: Rows, asked: FitSettings) -> Summary:
        check_levels(shown.levels or (), columns)
        return fit_site(shown, asked, seed)[0]

    return policy.summary(rows, columns, site, settings, fit)


def check_site(
    rows: Any,
    sample_weight: ArrayLike | None,
    family: type[Family],
    columns: Sequence[str] | None,
    levels: Levels | None = None,
) -> Rows:
    """A site's rows, checked against the family's support, without those of weight zero."""
    values = checks.check_rows(rows, columns)
    checks.check_columns(columns, values.shape[1])
    check_numbers(family, values, columns, levels)
    weights = checks.check_sample_weight(sample_weight, len(values))
    if weights is not None and not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    return Rows(values, weights, levels=levels and seen_in(values, levels))


def fit_site(rows: Rows, settings: FitSettings, random_state: Seed) -> tuple[Summary, bool]:
    """The summary of checked rows, and whether EM converged."""
    d = rows.values.shape[1]
    if settings.init and settings.init.n_features != d:
        raise InputError(f"init has {settings.init.n_features} columns and the rows have {d}.")
    held = np.arange(d) if rows.observed is None else np.flatnonzero(rows.observed)
    if not len(held):
        raise TooFewRowsError("Every cell is missing. Give rows that hold some values.")
    family = family_for(settings.family, settings.covariance_type, rows.levels)
    if settings.init and (settings.init.components.numeric != rows.numeric).any():
        raise InputError("init and the rows differ in which columns are categorical.")
    init = settings.init and Mixture(
        settings.init.weights,
        recast_like(settings.init.components, family).select_columns(held.tolist()),
    )
    resolution = np.zeros(d)
    if family.continuous and len(rows.values):
        numeric = rows.values if rows.numeric.all() else rows.values[:, rows.numeric]
        resolution[rows.numeric] = resolution_of(numeric, rows.weights)
    present = rows if len(held) == d else rows.in_columns(held.tolist())
    fits = sweep(
        present,
        family_for(settings.family, settings.covariance_type, present.levels),
        replace(settings, init=init),
        least_spreads(resolution[held]),
        checks.check_seed(random_state),
    )

    def summary(fit: Fit) -> Summary:
        mixture = fit.mixture if init else fit.mixture.reordered(fit.mixture.canonical_order())
        if len(held) < d:
            mixture = replace(mixture, components=padded(mixture.components, family, held, d))
        return Summary(
            mixture,
            max(1, round(rows.total)),
            covariance_type=settings.covariance_type,
            log_likelihood=fit.log_likelihood,
        )

    best = best_of(fits)
    return replace(
        summary(best),
        alternatives=tuple(summary(fit) for fit in fits if fit is not best),
        observed=None if rows.observed is None else tuple(rows.observed),
        resolution=tuple(resolution) if resolution.any() else None,
        allows_background=settings.background,
    ), best.converged
