"""What each family has of its own: its support, its penalty, and where its digits are at risk."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import mixquorum as mq
from mixquorum.errors import CellError
from tests.reference import as_mixture, reference


def test_gaussian_divergences_match_the_reference():
    values = reference("aggregation")
    first, second = (as_mixture(site).components for site in values["sites"][:2])
    assert_allclose(first.kl(second), values["kl_site0_to_site1"], rtol=1e-10)


@pytest.mark.parametrize(
    ("family", "value"),
    [("poisson", -1), ("poisson", 2.5), ("poisson", 1e16), ("gamma", 0), ("gamma", -3)],
)
def test_a_value_outside_the_support_is_named_by_row_and_column(family, value):
    rows = np.ones((50_000, 3))
    rows[[41_234, 45_000], 1] = value
    with pytest.raises(CellError, match=f"row 41234, column 'b': .* the {family} family"):
        mq.fit_local(rows, 1, family=family, columns=["a", "b", "c"])


def test_the_gamma_fit_maximizes_the_papers_objective():
    x = np.random.default_rng(0).gamma(8, 2, 12)

    def loss(logs):
        shape, rate = np.exp(logs)
        return (shape - logs[0]) / 12**0.5 - stats.gamma.logpdf(x, shape, scale=1 / rate).sum()

    fitted = mq.fit_local(x[:, None], 1, family="gamma").mixture.components
    assert_allclose(fitted.vectors()[0], np.exp(optimize.minimize(loss, [1, 0]).x), rtol=1e-4)


def test_the_logistic_fit_maximizes_the_papers_objective():
    x = np.sort(np.random.default_rng(0).logistic(3, 2, 13))

    def loss(values):
        location, scale = values[0], np.exp(values[1])
        penalty = (stats.iqr(x) / scale) ** 2 + np.log(scale**2)
        return penalty / 13**0.5 - stats.logistic.logpdf(x, location, scale).sum()

    fitted = mq.fit_local(x[:, None], 1, family="logistic", tol=1e-12).mixture.components
    location, log_scale = optimize.minimize(loss, [0, 0]).x
    assert_allclose(fitted.vectors()[0], [location, np.exp(log_scale)], rtol=1e-4)


@pytest.mark.parametrize("rate", [1e-10, 0.5, 40.0, 99_999.0, 1e5])
def test_poisson_densities_hold_on_both_sides_of_each_switch(rate):
    counts = np.append(np.arange(70.0), [1e5, 1e6, 1e15])
    found = mq.Poisson([[rate]]).log_density(counts[:, None])[:, 0]
    assert_allclose(found, stats.poisson.logpmf(counts, rate), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("components", [mq.Poisson([[1e14]]), mq.Gamma([[1e14]], [[1.0]])])
def test_huge_counts_and_shapes_reach_the_normal_limit(components):
    x = 1e14 + 1e7 * np.arange(-3.0, 4)
    found = components.log_density(x[:, None])[:, 0]
    assert_allclose(found, stats.norm.logpdf(x, 1e14, 1e7), atol=1e-5)


def test_gamma_densities_hold_down_to_denormals():
    x = np.array([5e-324, 1e-310, 1e-299, 1e-20, 3.0])
    found = mq.Gamma([[0.01]], [[1.0]]).log_density(x[:, None])[:, 0]
    assert_allclose(found, stats.gamma.logpdf(x, 0.01), rtol=1e-12)


def test_gamma_densities_too_steep_at_zero_have_no_inner_product():
    components = mq.Gamma([[0.4], [0.7]], [[1.0], [2.0]])
    assert np.isinf(components.log_inner_products(components)).tolist() == [[1, 0], [0, 0]]


@pytest.mark.parametrize("location", [0.0, 1.5, 12.0, 300.0])
@pytest.mark.parametrize("scale", [1e-3, 0.5, 1.0, 1.01, 7.0, 1e3])
def test_logistic_divergences_match_quadrature(location, scale):
    def integrand(z):
        own = stats.logistic.logpdf(z)
        return np.exp(own) * (own - np.log(scale) - stats.logistic.logpdf(location + scale * z))

    kink = np.clip(-location / scale, -50, 50)
    edges = np.clip([0, kink - 40 / scale, kink, kink + 40 / scale], -55, 55)
    expected, _ = integrate.quad(integrand, -60, 60, points=edges, epsabs=1e-10, epsrel=1e-10)
    found = mq.Logistic([[location]], [[scale]]).kl(mq.Logistic([[0.0]], [[1.0]]))
    assert_allclose(found[0, 0], expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_logistic_barycenter_of_far_flung_components_is_a_minimum(seed):
    rng = np.random.default_rng(seed)
    locations, scales, shares = np.exp(rng.normal(0, 6, (3, 2 + seed % 5, 1)))
    components, shares = mq.Logistic(locations, scales), shares[:, 0] / shares.sum()
    centre = components.barycenter(shares)
    moves = 1e-3 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, :, None]
    near = mq.Logistic(centre.locations + centre.scales * moves[0], centre.scales * (1 + moves[1]))
    assert (shares @ components.kl(near)).argmin() == 0


def test_counts_too_large_to_hold_are_not_drawn():
    with pytest.raises(mq.InputError, match="limit is 1e15"):
        mq.Mixture([1.0], mq.Poisson([[1e19]])).sample(1)
