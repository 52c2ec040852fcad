"""The fit at one site."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mixquorum import checks, limits
from mixquorum.arrays import Seed
from mixquorum.errors import InputError, MixquorumWarning, TooFewRowsError
from mixquorum.families import Family, family_for, family_named
from mixquorum.families.diagonal import recast
from mixquorum.local.diagnosis import column_warnings, count_distinct
from mixquorum.local.em import run_em
from mixquorum.local.gaps import filled_in
from mixquorum.local.passes import Rows
from mixquorum.local.starts import cold_start
from mixquorum.mixture import Mixture
from mixquorum.summary import Summary
from mixquorum.threads import thread_count


@dataclass(frozen=True)
class FitSettings:
    """How a site fits its rows. The fields are the arguments of `fit_local`."""

    n_components: int | Literal["auto"]
    family: str = "gaussian"
    covariance_type: str = "full"
    max_components: int = 10
    init: Mixture | None = None
    tol: float = 1e-6
    max_iter: int = 1000
    accelerate: bool = True

    def __post_init__(self) -> None:
        # A search over np.arange passes NumPy's scalars, which overflow and have no JSON.
        vars(self).update({k: v.item() for k, v in vars(self).items() if isinstance(v, np.generic)})
        family_named(self.family, self.covariance_type)
        checks.check_count("max_components", self.max_components, limits.MAX_COMPONENTS)
        checks.check_count("max_iter", self.max_iter, limits.MAX_ROWS)
        if self.n_components != "auto":
            checks.check_count("n_components", self.n_components, limits.MAX_COMPONENTS)
        checks.check_number("tol", self.tol, least=0)
        if self.init is not None and not (
            isinstance(self.init, Mixture)
            and (self.init.n_components, self.init.components.name)
            == (self.n_components, self.family)
        ):
            raise InputError(
                f"init must be a {self.family} Mixture of n_components={self.n_components} "
                "components, or None for a cold start."
            )


def fit_local(
    rows: Any,
    n_components: int | Literal["auto"],
    *,
    family: str = "gaussian",
    covariance_type: str = "full",
    init: Mixture | None = None,
    sample_weight: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int = 1000,
    accelerate: bool = True,
    max_components: int = 10,
    n_jobs: int | None = None,
    random_state: Seed = None,
    site: str | None = None,
    columns: Sequence[str] | None = None,
) -> Summary:
    """Fit a mixture to one site's rows by the paper's penalized EM.

    Parameters
    ----------
    rows : array or data frame of shape (n, d)
        NaN, None and pd.NA are missing values. EM uses what each row has.
    n_components : int or "auto"
        With "auto", every K up to `max_components` is fitted. The summary holds the one with the
        lowest BIC at this site, and the others as its `alternatives`.
    family : "gaussian", "poisson", "gamma" or "logistic"
    covariance_type : "full", "diag", "tied" or "spherical"; for Gaussians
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
    n_jobs : int, optional
        Threads for a large site; all cores by default. The result does not depend on it.
    site, columns : optional
        Names for the summary to carry. A data frame's column names are used by default.
    """
    settings = FitSettings(
        n_components, family, covariance_type, max_components, init, tol, max_iter, accelerate
    )
    columns = checks.column_names(rows) if columns is None else tuple(columns)
    checked = check_site(rows, sample_weight, family_named(family), columns)
    n_threads = thread_count(n_jobs)
    with ThreadPoolExecutor(n_threads) if n_threads > 1 else nullcontext() as executor:
        summary, converged = fit_site(replace(checked, executor=executor), settings, random_state)
    notes = column_warnings(checked.values, columns, covariance_type)
    if tol > 0 and not converged:
        notes.append(f"EM had not converged after {max_iter} passes. Raise max_iter or tol.")
    for note in notes:
        warnings.warn(note, MixquorumWarning, stacklevel=2)
    return replace(summary, site=site, columns=columns)


def check_site(
    rows: Any, sample_weight: ArrayLike | None, family: type[Family], columns: Sequence[str] | None
) -> Rows:
    """A site's rows, checked against the family's support, without those of weight zero."""
    values = checks.check_rows(rows, columns)
    checks.check_columns(columns, values.shape[1])
    family.check_support(values, columns)
    weights = checks.check_sample_weight(sample_weight, len(values))
    if weights is None or weights.all():
        return Rows(values, weights)
    return Rows(values[weights > 0], weights[weights > 0])


def fit_site(rows: Rows, settings: FitSettings, random_state: Seed) -> tuple[Summary, bool]:
    """The summary of checked rows, and whether EM converged."""
    d = rows.values.shape[1]
    if settings.init and settings.init.n_features != d:
        raise InputError(f"init has {settings.init.n_features} columns and the rows have {d}.")
    if rows.observed is None or rows.observed.all():
        return _fit_columns(rows, settings, random_state)
    held = np.flatnonzero(rows.observed)
    if not len(held):
        raise TooFewRowsError("Every cell is missing. Give rows that hold some values.")
    init = settings.init and Mixture(
        settings.init.weights, settings.init.components.select_columns(held.tolist())
    )
    narrow = replace(rows, values=rows.values.take(held, axis=1))
    summary, converged = _fit_columns(narrow, replace(settings, init=init), random_state)

    def padded(fit: Summary) -> Summary:
        mixture = Mixture(fit.mixture.weights, fit.mixture.components.padded(held, d))
        return replace(fit, mixture=mixture, alternatives=tuple(map(padded, fit.alternatives)))

    return padded(summary), converged


def _fit_columns(rows: Rows, settings: FitSettings, random_state: Seed) -> tuple[Summary, bool]:
    """`fit_site` for rows that have some value in every column."""
    filled = filled_in(rows.values)
    if settings.n_components != "auto":
        distinct = count_distinct(filled, settings.n_components)
        sizes = [settings.n_components]
    else:
        distinct = count_distinct(filled, settings.max_components)
        sizes = list(range(1, max(distinct, 1) + 1))
    if distinct < sizes[-1]:
        raise TooFewRowsError(
            f"There are fewer distinct rows ({distinct}, of n_samples={len(rows.values)}) than "
            f"components ({sizes[-1]}). Ask for fewer components, or give more rows."
        )
    family = family_for(settings.family, settings.covariance_type)
    init = settings.init and Mixture(
        settings.init.weights, recast(settings.init.components, family)
    )
    penalty = family.penalty(filled, rows.weights, settings.covariance_type)
    rng = checks.check_seed(random_state)
    fits = []
    for size in sizes:
        step, converged = run_em(
            rows,
            init or cold_start(rows, family, size, penalty, rng, filled),
            penalty,
            tol=settings.tol,
            max_iter=settings.max_iter,
            accelerate=settings.accelerate,
        )
        fitted = step.successor
        summary = Summary(
            fitted if settings.init else fitted.reordered(fitted.canonical_order()),
            max(1, round(rows.total)),
            covariance_type=settings.covariance_type,
            log_likelihood=step.log_likelihood,
        )
        cost = fitted.n_parameters(settings.covariance_type) * np.log(rows.total) / rows.total
        fits.append((cost - 2 * step.log_likelihood, summary, converged))
    _, best, converged = min(fits, key=lambda fit: fit[0])
    others = tuple(summary for _, summary, _ in fits if summary is not best)
    return replace(best, alternatives=others), converged
