import numpy as np
import pytest

import mixquorum as mq
from mixquorum import study
from mixquorum.families import FAMILIES
from tests.aggregation.published import assert_same_mixture, points
from tests.families.examples import random_mixture


@pytest.mark.parametrize("family", FAMILIES)
def test_sites_keep_their_sizes_and_the_truths_order(family):
    truth = random_mixture(family, d=3)
    federation = study.simulate(truth, 3, [900, 1000, 1100], 0)
    assert [summary.n_samples for summary in federation.summaries] == [900, 1000, 1100]
    assert federation.components.kl(truth.components).argmin(axis=1).tolist() == [0, 1, 2] * 3
    assert federation.summaries[0].mixture != federation.summaries[1].mixture
    assert not federation.corrupted.any()


def test_fewer_sites_are_the_first_of_more():
    few, many = (study.simulate(random_mixture("gaussian"), m, 200, 0) for m in (2, 4))
    assert few.summaries == many.summaries[:2]


def test_shapes_that_disagree_are_refused():
    site = points(0, 5)
    with pytest.raises(mq.InputError, match="one for each of the 3 sites"):
        study.simulate(site.mixture, 3, [100, 100])
    with pytest.raises(mq.InputError, match="2 components each"):
        study.Federation.honest(site.mixture, [site, points(0)])


def test_the_oracles_use_the_clean_components_and_the_clean_sites():
    sites = [points(99, 12, n_samples=300), points(1, 99), points(-1, 8)]
    federation = study.Federation(points(0, 10).mixture, sites, np.eye(3, 2))
    expected = mq.Mixture([0.5, 0.5], mq.Gaussian([[0], [11]], [[[2]], [[4]]]))
    assert_same_mixture(study.component_oracle(federation), expected)
    assert_same_mixture(study.machine_oracle(federation), sites[2].mixture)


def test_with_no_failure_the_oracles_agree():
    federation = study.simulate(study.random_mixture(3, 2, 0.01, 0), 4, [300, 400, 500, 600], 0)
    assert_same_mixture(study.component_oracle(federation), study.machine_oracle(federation))


@pytest.mark.parametrize("oracle", [study.component_oracle, study.machine_oracle])
def test_an_oracle_needs_something_clean(oracle):
    site = points(0, 5)
    with pytest.raises(mq.NoQuorumError):
        oracle(study.Federation(site.mixture, [site], [[True, False]]))


def test_ari_is_the_papers_formula():
    truth, shifted = points(0, 4).mixture, points(6, 0).mixture
    rows = [[0], [1], [2.5], [4], [5], [6]]  # 2 + 4 by the truth, 3 + 3 by the other
    chance = 7 * 6 / 15
    assert study.ari(shifted, truth, rows) == pytest.approx((4 - chance) / (6.5 - chance))
