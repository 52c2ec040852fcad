import numpy as np
import pytest

import mixquorum as mq
from mixquorum.families import FAMILIES
from tests.aggregation.published import REFERENCE, REFERENCE_SITES, points
from tests.families.examples import random_mixture
from tests.reference import as_mixture


def test_w1_matches_the_reference():
    truth = as_mixture(REFERENCE["truth"])
    found = [mq.wasserstein(site.mixture, truth) for site in REFERENCE_SITES]
    np.testing.assert_allclose(found, REFERENCE["w1_site_to_truth"], rtol=1e-8)


def test_w1_moves_weight_between_mixtures_of_different_sizes():
    split = points(-1, 3, weights=[0.75, 0.25]).mixture
    assert mq.wasserstein(split, points(0).mixture) == pytest.approx(0.75 * 1 + 0.25 * 3)


@pytest.mark.parametrize("family", FAMILIES)
def test_w1_is_a_metric_that_ignores_labels(family):
    a, b, c = (random_mixture(family, seed=seed) for seed in range(3))
    assert mq.wasserstein(a, a.reordered([2, 0, 1])) == pytest.approx(0, abs=1e-12)
    assert mq.wasserstein(a, b) == pytest.approx(mq.wasserstein(b, a))
    assert 0 < mq.wasserstein(a, c) <= mq.wasserstein(a, b) + mq.wasserstein(b, c)


@pytest.mark.parametrize("other", [random_mixture("poisson"), random_mixture("gaussian", d=3)])
def test_w1_needs_mixtures_of_one_kind(other):
    with pytest.raises(mq.InputError, match="one kind"):
        mq.wasserstein(random_mixture("gaussian"), other)
