import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixquorum.aggregation.consensus import bounded, consensus
from mixquorum.aggregation.noise import Noise


@pytest.mark.parametrize("width", [1, 10, 65])
def test_the_threshold_for_pure_noise_is_a_chi_square_quantile(width):
    [threshold] = Noise(width, 6.0).thresholds(np.array([0.1]), width)
    assert 1e-6 < stats.chi2.sf(threshold * width, width) < 2e-5


@given(st.lists(st.floats(1, 1e15), min_size=8, max_size=40))
def test_no_claim_takes_more_than_a_quarter(claims):
    claims = np.array(claims)
    sizes = bounded(claims, np.median(claims))
    assert (sizes <= claims).all()
    assert sizes.max() <= 0.25 * sizes.sum() * (1 + 1e-12)


def test_one_wide_direction_is_no_faction():
    points = np.random.default_rng(0).standard_normal((100, 10)) * [4, *[1] * 9]
    assert not consensus(points, np.ones(100), 51, Noise(10, 6.0)).coordinated.any()


def test_a_heavy_tail_counts_for_less_but_is_kept():
    points = np.random.default_rng(0).standard_normal((10, 40))
    points[:2, 5] += [35, 20]
    judged = consensus(points, np.ones(10), 6, Noise(4, 1.5, grace=50.0))
    assert judged.kept.all()
    assert judged.counted[0] < judged.counted[1] < judged.counted[2] == 1
