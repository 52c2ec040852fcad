import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.utils.estimator_checks import parametrize_with_checks

import mixquorum as mq
from tests.federations import THREE

pytestmark = pytest.mark.filterwarnings("ignore::mixquorum.MixquorumWarning")

SIDE = np.arange(2000) % 2
B = np.random.default_rng(0).standard_normal((2000, 2)) + np.outer(SIDE, [8, 0])
FRAME = pd.DataFrame(B, columns=["x", "y"])


def fit(X, n_components=2, *, sample_weight=None, groups=None, **settings):
    model = mq.DistributedMixture(n_components, random_state=0, **settings)
    return model.fit(X, sample_weight=sample_weight, groups=groups)


def finds_b(X, **settings):
    return adjusted_rand_score(SIDE, fit(X, **settings).predict(X)) > 0.995


@parametrize_with_checks([mq.DistributedMixture()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("X", [B + 1e9, B * 1e-5, B * [1, 1000], B + np.outer(SIDE, [1e7, 1e7])])
def test_units_and_offsets_do_not_matter(X):
    assert finds_b(X)


def test_far_apart_components_keep_their_own_spread():
    model = fit(B + np.outer(SIDE, [1e4, 0]))
    np.testing.assert_allclose(model.covariances_, [np.eye(2)] * 2, atol=0.15)


def read_only(X):
    X = X.copy()
    X.setflags(write=False)
    return X


@pytest.mark.parametrize("form", [np.float32, np.int64, np.asfortranarray, read_only, pd.DataFrame])
def test_any_form_gives_the_fit_of_the_same_values(form):
    X = np.round(B * 100)
    assert fit(form(X)).mixture_ == fit(X).mixture_


@pytest.mark.parametrize(
    "extra", [0 * SIDE, 0 * SIDE + 0.1, 0 * SIDE + 1.7e9, B[:, 0], B.sum(axis=1)], ids=range(5)
)
def test_a_redundant_column_is_named_and_harmless(extra):
    frame = pd.DataFrame({"x": B[:, 0], "y": B[:, 1], "extra": extra})
    with pytest.warns(mq.MixquorumWarning, match="'extra'"):
        model = fit(frame)
    assert model.aggregation_.trusted
    assert adjusted_rand_score(SIDE, model.predict(frame)) > 0.995


@pytest.mark.parametrize("n_constant", [3, 7])
def test_a_column_may_be_constant_at_some_sites(n_constant):
    sites = np.arange(2000) // 200
    X = np.column_stack([B, np.random.default_rng(1).standard_normal(2000) * (sites >= n_constant)])
    labels = fit(X, groups=sites).predict(X)
    assert adjusted_rand_score(SIDE, labels) > 0.99


def test_fewer_distinct_rows_than_components():
    with pytest.raises(mq.InputError, match="fewer distinct rows"):
        fit(np.repeat([[1.0, 2.0], [3.0, 4.0]], 500, axis=0), 5)


def test_repeated_values_give_finite_parameters():
    X = np.append(np.random.default_rng(0).standard_normal(100), [10.0] * 10)[:, None]
    model = fit(X)
    np.testing.assert_allclose(np.sort(model.weights_), [1 / 11, 10 / 11], atol=1e-3)
    assert np.isfinite(model.score_samples(X)).all()


def test_many_columns():
    rng = np.random.default_rng(0)
    tiny = rng.normal(0, 1e-5, (2000, 70))
    assert np.isfinite(fit(tiny, max_rounds=3, tol=1e-3).score_samples(tiny)).all()
    assert finds_b(np.hstack([B, rng.standard_normal((2000, 48))]))
    with pytest.raises(mq.InputError, match="limit is 1,000"):
        fit(np.zeros((2, 50_000)))


def test_an_infinity_is_placed():
    frame = FRAME.copy()
    model = fit(frame)
    frame.loc[17, "y"] = np.inf
    for call in (fit, model.predict):
        with pytest.raises(mq.InputError, match="row 17, column 'y'"):
            call(frame)


@pytest.mark.parametrize("value", ["a", pd.Timestamp("2020-01-01")])
def test_a_column_of_text_or_dates_is_named(value):
    with pytest.raises(mq.InputError, match="'kind'"):
        fit(pd.DataFrame({"x": B[:, 0], "kind": value}))


@pytest.mark.parametrize("paths", ["a.csv", ["a.csv", "b.csv"]])
def test_paths_in_place_of_rows_get_a_remedy(paths):
    with pytest.raises(mq.InputError, match="Read the files first"):
        fit(paths)


@pytest.mark.parametrize("wild", [1e3, 1e9, 1e50])
@pytest.mark.parametrize(("background", "n_lost"), [(True, 0), (False, 1)])
def test_one_wild_row_costs_at_most_its_site(wild, background, n_lost):
    model = fit(np.vstack([B, [wild, -wild]]), background=background)
    assert sum(not kept.all() for kept in model.aggregation_.kept) == n_lost
    assert model.score(B) > fit(B).score(B) - 0.003


def test_sorted_rows_are_as_good_as_shuffled_and_all_are_used():
    model = fit(B[np.argsort(SIDE)])
    assert model.aggregation_.n_samples == 2000
    assert model.score(B) == pytest.approx(fit(B).score(B), abs=1e-5)


def test_integer_weights_are_repeated_rows():
    counts, sites = np.random.default_rng(0).integers(0, 4, 2000), np.arange(2000) // 400
    start = fit(B).mixture_
    weighted = fit(B, sample_weight=counts, groups=sites, init=start)
    repeated = fit(B.repeat(counts, axis=0), groups=sites.repeat(counts), init=start)
    assert mq.wasserstein(weighted.mixture_, repeated.mixture_) < 1e-8
    assert weighted.bic(B, counts) == pytest.approx(repeated.bic(B.repeat(counts, axis=0)))
    with pytest.raises(mq.InputError, match="each of the 2000 rows"):
        fit(B, sample_weight=counts[1:])


def test_seeds_keep_the_order_and_threads_keep_everything():
    X = THREE.sample(3000, 0)[0]
    models = [mq.DistributedMixture(3, random_state=seed).fit(X) for seed in range(4)]
    assert max(np.abs(model.means_ - models[0].means_).max() for model in models) < 0.01
    assert fit(X, 3, n_jobs=1).aggregation_ == fit(X, 3, n_jobs=4).aggregation_


@pytest.mark.parametrize("kind", ["full", "diag", "tied", "spherical"])
def test_it_agrees_with_scikit_learn(kind):
    X = B @ [[1, 0.3], [0, 2]]
    ours = fit(X, covariance_type=kind)
    theirs = GaussianMixture(2, covariance_type=kind, tol=1e-8, means_init=ours.means_).fit(X)
    for name in ("weights_", "means_", "covariances_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=2e-3)
    for name in ("score", "bic", "aic"):
        assert getattr(ours, name)(X) == pytest.approx(getattr(theirs, name)(X), rel=1e-6)


@pytest.mark.parametrize(
    "components",
    [
        mq.Poisson([[2, 9], [15, 3]]),
        mq.Gamma([[3, 30], [20, 9]], np.full((2, 2), 2.0)),
        mq.Logistic([[0, 0], [7, 0]], np.ones((2, 2))),
    ],
    ids=lambda components: components.name,
)
def test_every_family_reaches_its_pooled_fit_despite_a_bad_site(components):
    truth = mq.Mixture([0.6, 0.4], components)
    X, sites = truth.sample(5000, 0)[0], np.arange(5000) // 500
    model = fit(np.where(sites[:, None] == 0, X * 50, X), groups=sites, family=components.name)
    pooled = mq.fit_local(X[500:], 2, family=components.name, init=truth)
    assert not model.aggregation_.sites[0].used
    assert model.score(X[500:]) == pytest.approx(pooled.log_likelihood, abs=1e-4)


def test_k_is_chosen_and_the_rounds_are_recorded(tmp_path):
    model = fit(B, "auto", max_components=4, checkpoint=tmp_path / "model.json")
    record = model.aggregation_
    assert model.n_components_ == 2
    assert len(record.rounds) == model.n_rounds_ > 1
    assert all(r.bytes_sent > 0 and r.bytes_received > 0 for r in record.rounds)
    assert mq.load(tmp_path / "model.json") == record
    rows, labels = model.sample(500)
    assert (model.predict(rows) == labels).mean() > 0.99


@pytest.mark.parametrize(("n", "d", "k"), [(60, 2, 2), (400, 2, 2), (3000, 30, 3), (9000, 2, 2)])
def test_automatic_sites_are_never_too_small(n, d, k):
    X = np.random.default_rng(0).standard_normal((n, d))
    sites = fit(X, k, max_rounds=1, tol=1e-2).aggregation_.sites
    assert len(sites) != 2
    assert len(sites) == 1 or min(site.n_samples for site in sites) >= 5 * k * (d + 1)


@pytest.mark.parametrize(
    "setting",
    [
        {"n_components": 0},
        {"n_components": 2.5},
        {"family": "cauchy"},
        {"covariance_type": "banded"},
        {"method": "median"},
        {"n_sites": -1},
        {"max_rounds": 0},
        {"engine": "spark"},
        {"tol": -1},
        {"random_state": -1},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(mq.InputError, match=next(iter(setting))):
        mq.DistributedMixture(**setting).fit(B)


@pytest.mark.parametrize("form", [list, pd.Series])
@pytest.mark.parametrize(
    ("site", "missing"),
    [(1, np.nan), ("a", np.nan), ("a", None), ("a", pd.NA), ("a", pd.NaT), ("a", " ")],
)
def test_a_row_without_a_site_is_placed(form, site, missing):
    groups = [site] * 2000
    groups[17] = missing
    with pytest.raises(mq.InputError, match="row 17, column 'groups': the site is missing"):
        fit(B, groups=form(groups))


def test_any_text_of_a_length_that_can_be_saved_names_a_site():
    names = ("NA", "None", "nan")
    assert fit(B, groups=np.resize(names, 2000)).aggregation_.site_names == names
    with pytest.raises(mq.InputError, match="Shorten the names in groups"):
        fit(B, groups=["a" * 257] * 2000)


def test_a_fit_that_fails_changes_nothing():
    fresh, fitted = mq.DistributedMixture(2), fit(FRAME)
    for model in (fresh, fitted):
        with pytest.raises(mq.InputError, match="groups"):
            model.fit(FRAME[["y", "x"]], groups=[0])
    assert fitted.feature_names_in_.tolist() == ["x", "y"]
    with pytest.raises(NotFittedError):
        fresh.predict(FRAME)


@pytest.mark.parametrize("form", [pd.DataFrame, pa.table])
def test_columns_are_found_by_name(form):
    sites, counts = np.arange(2000) // 400, 1 + np.arange(2000) % 3
    table = form(FRAME.assign(site=sites, n=counts))
    model = fit(table, groups="site", sample_weight="n")
    assert model.mixture_ == fit(B, groups=sites, sample_weight=counts).mixture_
    other = form({"note": ["text"] * 2000, "Y ": B[:, 1], "x": B[:, 0]})
    np.testing.assert_array_equal(model.predict(other), model.mixture_.predict(B))
    assert model.bic(table, "n") == model.bic(FRAME, counts)
    with pytest.raises(mq.InputError, match="columns y are missing"):
        model.predict(form(FRAME.rename(columns={"y": "z"})))
    with pytest.raises(mq.InputError, match="'x', 'X' have one name"):
        model.predict(form(FRAME.assign(X=0.0)))


def test_a_loaded_model_finds_its_columns_by_name(tmp_path):
    frame = pd.DataFrame(B, columns=["x", "y"])
    model = fit(frame, checkpoint=tmp_path / "model.json")
    loaded, swapped = mq.load(tmp_path / "model.json"), frame[["y", "x"]]
    for name in ("predict", "predict_proba", "score_samples"):
        np.testing.assert_array_equal(getattr(loaded, name)(swapped), getattr(model, name)(frame))


@pytest.mark.parametrize(
    "call", [lambda X: fit(X).mixture_, lambda X: mq.fit_local(X, 2, random_state=0)]
)
def test_a_masked_cell_is_a_missing_value(call):
    X = np.ma.array(B)
    X[5, 1] = np.ma.masked
    assert call(X) == call(X.filled(np.nan)) != call(B)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: mq.wasserstein(mq.DistributedMixture(), THREE), "mixture_"),
        (lambda: mq.Summary.from_sklearn(GaussianMixture(), 5), "fit first"),
        (lambda: mq.fit_local(B, 2, random_state=-1), "random_state"),
        (lambda: mq.local_statistics(B, mq.DistributedMixture()), "aggregation_"),
    ],
)
def test_the_wrong_kind_of_argument_gets_a_remedy(call, remedy):
    with pytest.raises(mq.InputError, match=remedy):
        call()
