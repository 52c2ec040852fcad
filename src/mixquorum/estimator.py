"""The whole job, as a scikit-learn estimator."""

import numbers
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from mixquorum import checks
from mixquorum.aggregation import Method, method_from
from mixquorum.arrays import Floats, Ints, Seed
from mixquorum.engines import Job, connect, engine_named
from mixquorum.engines.files import Files
from mixquorum.errors import CellError, InputError, MixquorumWarning
from mixquorum.families import Gaussian
from mixquorum.frames import by_name, take_columns
from mixquorum.io.messages import load_model, save
from mixquorum.local.fit import FitSettings
from mixquorum.mixture import Mixture
from mixquorum.rounds import FitRequest, Model, converse

# scikit-learn's shape of `covariances_` for each type, from K full matrices.
_COMPACT: dict[str, Callable[[Floats], Floats]] = {
    "full": lambda matrices: matrices,
    "tied": lambda matrices: matrices[0],
    "diag": lambda matrices: np.diagonal(matrices, axis1=1, axis2=2),
    "spherical": lambda matrices: matrices[:, 0, 0],
}


class DistributedMixture(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """A mixture fitted site by site, which survives a minority of wrong or hostile sites.

    Parameters
    ----------
    n_components : int or "auto"
        K. With "auto", the K up to `max_components` with the lowest BIC.
    family : "gaussian", "poisson", "gamma" or "logistic"
    covariance_type : "full", "diag", "tied" or "spherical"; for Gaussians
    method : name or method
        How the first round is merged, as in `aggregate`. Later rounds use Quorum's filter.
    n_sites : int or "auto"
        How many sites the rows are dealt to, when `fit` gets no `groups`.
    max_rounds : int or "auto"
        The rounds stop here, or sooner when little is left to gain. "auto" allows 30, and 1 is
        the paper's protocol.
    engine : "threads", "dask" or "flower"
        Dask uses the active client, and also takes a Dask array or data frame, or paths or
        patterns of files. On those, `predict` and its kin return lazy Dask arrays.
    max_components : int
    init : Mixture, optional
        Where every site's EM starts. By default each makes a cold start.
    tol, max_iter : float, int
        When a site's own EM stops, as in `fit_local`.
    shuffle : bool
        With Dask, deal the rows afresh and do not take the partitions as the sites.
    timeout : float, optional
        Seconds for each site in each round. A site that is later is listed, and the fit goes on.
    checkpoint : path, optional
        Where to save the model after each round, for `fit(..., resume=...)`.
    n_jobs : int, optional
        Threads; all cores by default. The result does not depend on it.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    mixture_ : Mixture
    weights_ : array of shape (K,)
    means_ : array of shape (K, d)
    covariances_ : array, shaped as in scikit-learn; for Gaussians
    aggregation_ : Model
        The verdict on every site, `trusted`, `warnings`, `rounds` and the `evidence` for K.
    n_components_, n_rounds_, n_iter_ : int
        `n_iter_` is scikit-learn's name for `n_rounds_`.
    converged_ : bool
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = 1,
        *,
        family: str = "gaussian",
        covariance_type: str = "full",
        method: str | Method = "quorum",
        n_sites: int | Literal["auto"] = "auto",
        max_rounds: int | Literal["auto"] = "auto",
        engine: str = "threads",
        max_components: int = 10,
        init: Mixture | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        shuffle: bool = False,
        timeout: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.covariance_type = covariance_type
        self.method = method
        self.n_sites = n_sites
        self.max_rounds = max_rounds
        self.engine = engine
        self.max_components = max_components
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.shuffle = shuffle
        self.timeout = timeout
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: object = None,
        *,
        groups: Any = None,
        sample_weight: Any = None,
        resume: Model | str | os.PathLike[str] | None = None,
    ) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : array or data frame of shape (n, d), or what the engine takes
        y : ignored
        groups : array of shape (n,), optional
            Each row's site. Without it, the rows are dealt to `n_sites` at random, or with
            Dask the partitions are the sites. This and the weights may be names of columns.
        sample_weight : array of shape (n,), optional
            How many times each row counts.
        resume : Model or path, optional
            A saved model whose rounds are to go on.
        """
        engine_named(self.engine)
        method, request = method_from(self.method), self._request()
        columns = None
        if self.engine == "threads":
            X, groups, sample_weight = take_columns(X, groups, sample_weight)
            columns = checks.column_names(X)
            # On a stand-in, so that a fit that fails leaves this estimator as it was.
            X = _rows(X, partial(validate_data, DistributedMixture()))
        job = Job(
            request,
            groups,
            sample_weight,
            columns,
            self.n_sites,
            self.shuffle,
            self.n_jobs,
            self.timeout,
        )
        saved = resume if resume is None or isinstance(resume, Model) else load_model(resume)
        with connect(self.engine, X, job) as sites:
            for model in converse(sites, request, method, self.max_rounds, saved):
                if self.checkpoint is not None:
                    save(model, self.checkpoint)
        self._adopt(model)
        for warning in model.warnings:
            # One site is what a small table gets by itself; its owner has no faults to fear.
            if len(model.sites) > 1 or warning in model.progress.standing_warnings:
                warnings.warn(warning, MixquorumWarning, stacklevel=2)
        return self

    def fit_predict(self, X: Any, y: object = None, **fit_params: Any) -> Ints:
        """Fit, and give each row's most probable component."""
        return self.fit(X, y, **fit_params).predict(X)

    def predict(self, X: Any) -> Ints:
        """Each row's most probable component, shape (n,)."""
        labels: Ints = self._apply("predict", X)
        return labels

    def predict_proba(self, X: Any) -> Floats:
        """The probability that each component produced each row, shape (n, K)."""
        probabilities: Floats = self._apply("predict_proba", X)
        return probabilities

    def score_samples(self, X: Any) -> Floats:
        """The log density at each row, shape (n,)."""
        scores: Floats = self._apply("score_samples", X)
        return scores

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-likelihood per row."""
        total, count = self._log_likelihood(X, sample_weight)
        return total / count

    def bic(self, X: Any, sample_weight: ArrayLike | None = None) -> float:
        """The Bayesian information criterion on these rows. Lower is better."""
        total, count = self._log_likelihood(X, sample_weight)
        return float(self.mixture_.n_parameters(self.covariance_type) * np.log(count) - 2 * total)

    def aic(self, X: Any, sample_weight: ArrayLike | None = None) -> float:
        """Akaike's information criterion on these rows. Lower is better."""
        total, _ = self._log_likelihood(X, sample_weight)
        return 2 * self.mixture_.n_parameters(self.covariance_type) - 2 * total

    def sample(self, n_samples: int = 1) -> tuple[Floats, Ints]:
        """Random rows of shape (n, d), and the component of each."""
        check_is_fitted(self)
        return self.mixture_.sample(n_samples, self._seed())

    def _seed(self) -> int:
        state = self.random_state
        if isinstance(state, numbers.Integral):
            return checks.check_count("random_state", state, 2**63 - 1, least=0)
        if isinstance(state, np.random.Generator):
            return int(state.integers(2**31))
        return int(check_random_state(state).randint(2**31 - 1))

    def _request(self) -> FitRequest:
        settings = FitSettings(
            self.n_components,
            family=self.family,
            covariance_type=self.covariance_type,
            max_components=self.max_components,
            init=self.init,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        return FitRequest(settings, self._seed())

    def _adopt(self, model: Model) -> None:
        components = model.mixture.components
        self.aggregation_, self.mixture_ = model, model.mixture
        self.weights_, self.means_ = model.mixture.weights, components.column_moments()[0]
        self.__dict__.pop("covariances_", None)
        if isinstance(components, Gaussian):
            self.covariances_ = _COMPACT[model.covariance_type](components.covariances)
        self.n_components_, self.n_features_in_ = len(components), components.n_features
        self.n_rounds_ = self.n_iter_ = model.n_rounds
        self.converged_ = model.converged
        self.__dict__.pop("feature_names_in_", None)
        if model.columns:
            self.feature_names_in_ = np.array(model.columns, dtype=object)

    def _on_dask(self, X: Any) -> bool:
        return self.engine == "dask" or hasattr(X, "__dask_graph__")

    def _apply(self, operation: str, X: Any) -> Any:
        check_is_fitted(self)
        if self._on_dask(X):
            return engine_named("dask").apply(self.aggregation_, operation, X)
        names = self.aggregation_.columns
        if names and checks.column_names(X):
            rows = _rows(by_name(X, names), check_array)
        else:
            rows = _rows(X, partial(validate_data, self, reset=False))
        try:
            return getattr(self.mixture_, operation)(rows)
        except CellError as error:
            if names and isinstance(error.column, int):
                raise CellError(error.row, names[error.column], error.problem) from None
            raise

    def _log_likelihood(self, X: Any, sample_weight: ArrayLike | None) -> tuple[float, float]:
        if self._on_dask(X):
            check_is_fitted(self)
            total, count = engine_named("dask").log_likelihood(self.aggregation_, X, sample_weight)
            return total, count
        X, sample_weight = take_columns(X, sample_weight)
        scores = self.score_samples(X)
        if sample_weight is None:
            return float(scores.sum()), float(scores.size)
        weights = checks.check_sample_weight(sample_weight, len(scores))
        assert weights is not None
        return float(weights @ scores), float(weights.sum())


def _rows(X: Any, validate: Callable[..., Floats]) -> Floats:
    """The rows as float64. Values that are not finite are found later, with their place."""
    if Files.of(X) is not None:
        raise InputError(
            'Expected rows, and got paths. Read the files first, or pass engine="dask", or use '
            "the mixquorum command."
        )
    try:
        return validate(checks.unmasked(X), dtype=np.float64, order="C", ensure_all_finite=False)
    except (TypeError, ValueError):
        checks.name_text_column(X)
        raise
