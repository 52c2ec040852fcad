"""What holds for every method of the paper, in every family."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixquorum as mq
from mixquorum.families import FAMILIES
from tests.aggregation.published import assert_same_mixture, noisy_sites, points
from tests.families.examples import random_mixture

ROBUST = [
    mq.CFMR(),
    mq.CFMR(divergence="euclidean"),
    mq.CFMR(divergence="mahalanobis"),
    mq.Trim(),
    mq.DFMR(),
    mq.Filtering(0.25),
]
each_method = pytest.mark.parametrize("method", [mq.MR(), *ROBUST], ids=repr)


def assert_order_is_irrelevant(sites, method, rng):
    order = rng.permutation(len(sites))
    inner = [rng.permutation(site.mixture.n_components) for site in sites]
    shuffled = [replace(sites[i], mixture=sites[i].mixture.reordered(inner[i])) for i in order]
    before, after = mq.aggregate(sites, method), mq.aggregate(shuffled, method)
    assert after.mixture == before.mixture
    return [before.kept[i][inner[i]].tolist() for i in order], [k.tolist() for k in after.kept]


@each_method
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), family=st.sampled_from(sorted(FAMILIES)))
def test_shuffling_sites_and_components_changes_nothing(method, seed, family):
    sites = noisy_sites(family, n_sites=6, seed=seed, unequal=seed % 2)
    before, after = assert_order_is_irrelevant(sites, method, np.random.default_rng(seed))
    assert before == after


@each_method
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_shuffling_changes_nothing_among_exact_ties(method, seed):
    rng = np.random.default_rng(seed)
    sites = [points(*row) for row in rng.integers([-3, 0], [0, 3], (6, 2))]
    assert_order_is_irrelevant(sites, method, rng)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ROBUST, ids=repr)
def test_strangers_are_dropped_in_every_family(method, family):
    result = mq.aggregate(noisy_sites(family), method)
    assert not result.kept[0][0]
    assert not result.kept[1][1]
    truth = random_mixture(family).components
    assert result.mixture.components.kl(truth).min(axis=0).max() < 0.05


def with_scaled_component(site, factors):
    components = site.mixture.components
    parameters = {name: values.copy() for name, values in components.parameters.items()}
    for values, factor in zip(parameters.values(), factors, strict=False):
        values[0] *= factor
    return replace(site, mixture=mq.Mixture(site.mixture.weights, type(components)(**parameters)))


@each_method
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("factors", [(1e50, 1), (1, 1e-50), (1e50, 1e-50), (1e-50, 1e50)], ids=str)
def test_extreme_components_cause_no_crash_and_no_warning(method, family, factors):
    first, *others = noisy_sites(family, n_sites=7, strangers=0)
    factors = (factors[0], factors[1] ** (2 if family == "gaussian" else 1))
    result = mq.aggregate([with_scaled_component(first, factors), *others], method)
    assert result.sites[0].components[0].reason is not mq.Reason.INVALID_COMPONENT
    assert np.isfinite(result.mixture.components.vectors()).all()
    if method in ROBUST:
        truth = random_mixture(family)
        assert mq.wasserstein(result.mixture, truth) < mq.wasserstein(
            random_mixture(family, seed=1), truth
        )


@pytest.mark.parametrize("unit", [1e-40, 1e40])
@pytest.mark.parametrize("method", [m for m in ROBUST if "euclid" not in repr(m)], ids=repr)
def test_units_change_nothing(method, unit):
    def scaled(mixture):
        means, covariances = mixture.components.parameters.values()
        return mq.Mixture(mixture.weights, mq.Gaussian(means * unit, covariances * unit**2))

    sites = noisy_sites()
    result = mq.aggregate([replace(s, mixture=scaled(s.mixture)) for s in sites], method)
    assert_same_mixture(result.mixture, scaled(mq.aggregate(sites, method).mixture), 1e-7)


@each_method
def test_sites_with_another_k_and_unusable_messages_are_survived(method):
    sites = [points(k / 100, 9 + k / 100) for k in range(7)] + [points(4), points(0, 4, 9), "junk"]
    means = mq.aggregate(sites, method).mixture.components.means
    np.testing.assert_allclose(means.ravel(), [0, 9], atol=0.1 if method in ROBUST else 1.5)


@pytest.mark.parametrize("name", ["cfmr", "mr", "trim", "dfmr", "filtering"])
def test_each_is_known_by_name(name):
    assert mq.aggregate(noisy_sites(), name).method == name
