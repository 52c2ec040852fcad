import numpy as np
import pytest

import mixquorum as mq
from mixquorum import study
from mixquorum.aggregation.filtering import spectral_filter
from tests.aggregation.published import assert_same_mixture, noisy_sites, points


def test_the_filter_finds_a_group_that_no_single_point_betrays():
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(400, 100))
    cloud[:40] = 0.5 * cloud[:40] + 0.7  # no longer than the honest points, but all to one side
    assert np.linalg.norm(cloud[:40], axis=1).mean() < np.linalg.norm(cloud[40:], axis=1).mean()
    assert spectral_filter(cloud, 360).tolist() == list(range(40, 400))


def test_one_huge_point_does_not_hide_the_others():
    cloud = np.random.default_rng(0).normal(size=(30, 2))
    cloud[0, 0], cloud[1:6, 1] = 1e200, 50
    assert spectral_filter(cloud, 24).tolist() == list(range(6, 30))


def test_identical_points_are_cut_to_the_count():
    assert len(spectral_filter(np.ones((7, 3)), 5)) == 5


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    ("attack", "block"), [(study.mean_attack, "means"), (study.covariance_attack, "covariances")]
)
def test_it_matches_the_oracle_under_a_blatant_attack(attack, block, told):
    honest = study.simulate(study.random_mixture(3, 4, 0.01, 0), 20, 1000, 0)
    federation = attack(honest, 0.3, 0)
    result = mq.aggregate(federation.summaries, mq.Filtering(0.3, block if told else None))
    assert_same_mixture(result.mixture, study.component_oracle(federation))


def test_it_watches_only_the_block_that_it_is_told():
    sites = [points(k / 100, 9 + k / 100) for k in range(9)] + [
        points(0.04, 9.04, weights=[0.9, 0.1])
    ]
    used = {
        b: mq.aggregate(sites, mq.Filtering(0.1, b)).sites[-1].used
        for b in (None, "weights", "means")
    }
    assert used == {None: False, "weights": False, "means": True}


def test_a_site_has_one_seat_in_each_cluster():
    result = mq.aggregate([points(0, 9)] * 4 + [points(0.1, 1)], mq.Filtering(0))
    assert [v.reason for v in result.sites[-1].components] == ["kept", "unmatched"]


def test_a_block_that_the_family_lacks_is_refused():
    with pytest.raises(mq.InputError, match="block must be one of weights, rates"):
        mq.aggregate(noisy_sites("poisson"), mq.Filtering(block="means"))
