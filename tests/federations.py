"""Small simulated federations that several test files share."""

from functools import cache

import numpy as np

import mixquorum as mq
from mixquorum import study


@cache
def federation(k=4, d=5, m=40, n=2000, overlap=0.1, seed=0):
    return study.Population(k, d, m, (n, n)).simulate(overlap, seed)


def over_oracle(result, attacked):
    oracle = mq.wasserstein(study.component_oracle(attacked), attacked.truth)
    return mq.wasserstein(result.mixture, attacked.truth) / oracle


def blobs(centres, weights=None):
    """Unit normal components at the given centres."""
    k, d = np.shape(centres)
    covariances = np.tile(np.eye(d), (k, 1, 1))
    return mq.Mixture.from_masses(weights or np.ones(k), mq.Gaussian(centres, covariances))


def draw_sites(truth, m, n, seed=0):
    rng = np.random.default_rng(seed)
    return [truth.sample(n, rng)[0] for _ in range(m)]


def fit_sites(tables, k, **options):
    return [
        mq.fit_local(rows, k, random_state=0, site=f"s{i}", n_jobs=1, **options)
        for i, rows in enumerate(tables)
    ]


THREE = blobs([[0, 0], [7, 0], [0, 7]], [5, 3, 2])
