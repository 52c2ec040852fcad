import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from mixquorum.kernels.partitions import KMeans, best_cut


def test_kmeans_finds_separated_groups():
    rng, labels = np.random.default_rng(0), np.arange(700) % 7
    columns = rng.normal(size=(7, 700)) + 40 * (labels == np.arange(7)[:, None])
    assert adjusted_rand_score(labels, KMeans(columns, 7).labels(rng)) == 1


def test_kmeans_survives_fewer_distinct_points_than_clusters():
    labels = KMeans(np.array([[0.0, 1.0] * 5]), 4).labels(np.random.default_rng(0))
    assert adjusted_rand_score([0, 1] * 5, labels) == 1


@pytest.mark.parametrize("shift", [12 * np.eye(30)[4], np.full(30, 2.5)])
def test_a_gap_is_cut_whether_or_not_a_single_column_shows_it(shift):
    far, members = np.arange(900) % 3 == 0, np.arange(900) < 600
    columns = np.random.default_rng(0).normal(size=(30, 900)) + np.outer(shift, far)
    gain, beyond = best_cut(columns, members)
    assert set(beyond) in (set(np.flatnonzero(members & side)) for side in (far, ~far))
    assert gain > 5 * abs(best_cut(columns, members & ~far)[0])


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_group_without_spread_has_no_cut(count):
    gain, beyond = best_cut(np.full((2, 5), 0.1), np.arange(5) < count)
    assert (gain, len(beyond)) == (-np.inf, 0)
