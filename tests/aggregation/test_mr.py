import numpy as np
import pytest

import mixquorum as mq
from tests.aggregation.published import REFERENCE, REFERENCE_SITES, assert_same_mixture, points
from tests.reference import as_mixture


def test_it_matches_the_reference():
    result = mq.aggregate(REFERENCE_SITES, "mr")
    assert_same_mixture(result.mixture, as_mixture(REFERENCE["mr"]))
    assert np.all(result.kept)
    assert result.anchor is None


def test_sites_count_by_their_rows():
    sites = [points(0, n_samples=300), points(4, n_samples=100)]
    merged = mq.aggregate(sites, "mr").mixture.components
    np.testing.assert_allclose(merged.vectors(), [[1, 1 + 0.75 * 1**2 + 0.25 * 3**2]])


def test_a_single_start_is_the_most_promising_site():
    sites = [points(0, 0.1, 15), points(5, 19.9, 20), *[points(0, 10, 20)] * 5]
    one, every = (mq.aggregate(sites, mq.MR(n_starts=n)).mixture for n in (1, 100))
    assert_same_mixture(one, every)


def test_a_start_with_a_duplicate_still_gives_k_components():
    assert mq.aggregate([points(1, 1)] * 3, "mr").mixture.n_components == 2


def test_it_needs_a_site_to_start_from():
    with pytest.raises(mq.NoQuorumError, match="to start from"):
        mq.aggregate([points(0, 5)] * 3, "mr", n_components=3)


def test_there_must_be_a_start():
    with pytest.raises(mq.InputError, match="n_starts"):
        mq.MR(n_starts=0)
