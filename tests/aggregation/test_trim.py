import numpy as np
import pytest

import mixquorum as mq
from tests.aggregation.published import REFERENCE, REFERENCE_SITES, assert_same_mixture, points
from tests.reference import as_mixture


def test_it_matches_the_reference():
    result = mq.aggregate(REFERENCE_SITES, mq.Trim(REFERENCE["trim"]["fraction"]))
    assert_same_mixture(result.mixture, as_mixture(REFERENCE["trim"]["expected"]))
    for verdict in (verdict for site in result.sites for verdict in site.components):
        assert verdict.kept == (verdict.distance <= verdict.threshold)


def test_trimming_nothing_is_mr():
    result = mq.aggregate(REFERENCE_SITES, mq.Trim(0))
    assert_same_mixture(result.mixture, as_mixture(REFERENCE["mr"]))


def test_the_component_at_the_cut_counts_in_part():
    result = mq.aggregate([points(0), points(0), points(0), points(1)], mq.Trim(0.2))
    np.testing.assert_allclose(result.mixture.components.means, [[0.05 / 0.8]])


@pytest.mark.parametrize("wild", [1, 2, 3, 4])
def test_rounding_leaves_no_sliver_of_a_wild_component(wild):
    sites = [points(0)] * (10 - wild) + [points(1e30 * (1 + i)) for i in range(wild)]
    assert mq.aggregate(sites, mq.Trim(wild / 10)).mixture.components.means == 0


@pytest.mark.parametrize("fraction", [-0.1, 1, float("nan"), "a fifth"])
def test_the_fraction_is_checked(fraction):
    with pytest.raises(mq.InputError, match="fraction"):
        mq.Trim(fraction)
