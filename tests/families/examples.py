"""For each family: random components, and its distributions as SciPy defines them."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import mixquorum as mq


def _gaussian(rng, k, d):
    roots = rng.normal(size=(k, d, d + 2))
    return mq.Gaussian(rng.normal(0, 3, (k, d)), roots @ roots.mT / (d + 2))


_RANDOM = {
    "gaussian": _gaussian,
    "poisson": lambda rng, k, d: mq.Poisson(np.exp(rng.uniform(-1, 4, (k, d)))),
    "gamma": lambda rng, k, d: mq.Gamma(*np.exp(rng.uniform([[[0.3]], [[-1]]], 3, (2, k, d)))),
    "logistic": lambda rng, k, d: mq.Logistic(
        rng.normal(0, 4, (k, d)), np.exp(rng.uniform(-1, 1, (k, d)))
    ),
}

_LOG_DENSITIES = {
    "gaussian": lambda x, mean, cov: stats.multivariate_normal(mean, cov).logpdf(x).reshape(-1),
    "poisson": lambda x, rate: stats.poisson.logpmf(x, rate).sum(axis=1),
    "gamma": lambda x, shape, rate: stats.gamma.logpdf(x, shape, scale=1 / rate).sum(axis=1),
    "logistic": lambda x, location, scale: stats.logistic.logpdf(x, location, scale).sum(axis=1),
}


def random_mixture(family, k=3, d=2, seed=0):
    rng = np.random.default_rng(seed)
    return mq.Mixture(rng.dirichlet(np.full(k, 10)), _RANDOM[family](rng, k, d))


def scipy_log_density(components, rows):
    """Shape (n, K)."""
    each = zip(*components.parameters.values(), strict=True)
    return np.column_stack([_LOG_DENSITIES[components.name](rows, *one) for one in each])


def scipy_posterior(mixture, rows):
    """The mixture's log density at each row, and the responsibilities."""
    joint = np.log(mixture.weights) + scipy_log_density(mixture.components, rows)
    log_density = logsumexp(joint, axis=1)
    return log_density, np.exp(joint - log_density[:, None])
