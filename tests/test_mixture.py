import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import GaussianMixture

import mixquorum as mq
from mixquorum.families import FAMILIES
from mixquorum.mixture import blend
from tests.families.examples import random_mixture, scipy_posterior

MIXTURE = random_mixture("gaussian")


def test_a_mixture_is_an_immutable_value():
    weights = np.array([0.2, 0.3, 0.5])
    mixture = mq.Mixture(weights, MIXTURE.components)
    weights[0] = 9
    copy = pickle.loads(pickle.dumps(mixture))
    assert copy == mixture != MIXTURE
    assert hash(copy) == hash(mixture)
    assert copy.weights.tolist() == [0.2, 0.3, 0.5]
    with pytest.raises(ValueError, match="read-only"):
        copy.weights[0] = 1
    with pytest.raises(AttributeError):
        mixture.weights = weights


@pytest.mark.parametrize(
    "weights",
    [[0.5, 0.5], [0.5, 0.5, 0], [1.5, -1, 0.5], [1, 1, 1], [np.nan] * 3, "abc", [1e308] * 3],
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(mq.InputError, match=r"[Ww]eight"):
        mq.Mixture(weights, MIXTURE.components)


def test_components_must_be_a_family():
    with pytest.raises(mq.InputError, match="such as Gaussian"):
        mq.Mixture([1.0], [np.zeros(2), np.eye(2)])


@pytest.mark.parametrize("family", FAMILIES)
def test_probabilities_match_scipy(family):
    mixture = random_mixture(family)
    rows, _ = mixture.sample(200, 0)
    assert_allclose(mixture.predict_proba(rows), scipy_posterior(mixture, rows)[1], atol=1e-12)


@pytest.mark.parametrize("kind", mq.Gaussian.covariance_types)
def test_a_scikit_learn_model_keeps_its_answers(kind):
    rows, _ = MIXTURE.sample(300, 0)
    peer = GaussianMixture(3, covariance_type=kind, random_state=0).fit(rows)
    mixture = mq.Summary.from_sklearn(peer, 300).mixture
    assert_array_equal(mixture.predict(rows), peer.predict(rows))
    bic = mixture.n_parameters(kind) * np.log(300) - 2 * mixture.score_samples(rows).sum()
    assert_allclose(bic, peer.bic(rows))


def test_a_distant_row_still_gets_an_answer():
    row = [[1e50, -1e50]]
    assert MIXTURE.predict_proba(row)[0, MIXTURE.predict(row)[0]] == 1
    assert np.isfinite(MIXTURE.score_samples(row)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_no_rows_give_no_answers(family):
    mixture = random_mixture(family)
    rows, _ = mixture.sample(0)
    assert mixture.predict(rows).shape == mixture.score_samples(rows).shape == (0,)
    assert mixture.predict_proba(rows).shape == (0, 3)


@pytest.mark.parametrize("method", ["predict", "predict_proba", "score_samples"])
@pytest.mark.parametrize(
    ("rows", "message"),
    [([[1, 2, 3]], "has 2 columns"), ([1, 2], "shape"), ([[1, 1], [1, -1]], "row 1, column 1")],
)
def test_unusable_rows_are_explained(method, rows, message):
    with pytest.raises(mq.InputError, match=message):
        getattr(random_mixture("gamma"), method)(rows)


def test_samples_are_seeded_and_follow_the_weights():
    rows, labels = MIXTURE.sample(20_000, random_state=1)
    assert_array_equal(rows, MIXTURE.sample(20_000, random_state=1)[0])
    assert_allclose(np.bincount(labels) / 20_000, MIXTURE.weights, atol=0.01)
    assert_allclose(rows[labels == 2].mean(axis=0), MIXTURE.components.means[2], atol=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_canonical_order_undoes_a_shuffle(family):
    mixture = random_mixture(family, 5)
    shuffled = mixture.reordered([3, 0, 4, 1, 2])
    assert shuffled.reordered(shuffled.canonical_order()) == mixture.reordered(
        mixture.canonical_order()
    )


def test_a_blend_is_an_affine_combination_or_nothing():
    narrow, wide = (mq.Mixture([1], mq.Gaussian([[v]], [[[v]]])) for v in (1, 3))
    assert blend([narrow, wide], [-1, 2]) == mq.Mixture([1], mq.Gaussian([[5]], [[[5]]]))
    assert blend([narrow, wide], [2, -1]) is None
