"""What the tests of the paper's methods share."""

import numpy as np

import mixquorum as mq
from tests.families.examples import random_mixture
from tests.reference import as_mixture, reference

REFERENCE = reference("aggregation")
REFERENCE_SITES = [
    mq.Summary(as_mixture(site), REFERENCE["n_samples"]) for site in REFERENCE["sites"]
]


def assert_same_mixture(found, expected, tolerance=1e-9):
    """Equal up to the order of the components."""
    found, expected = (m.reordered(m.canonical_order()) for m in (found, expected))
    np.testing.assert_allclose(found.weights, expected.weights, rtol=tolerance)
    np.testing.assert_allclose(
        found.components.vectors(), expected.components.vectors(), rtol=tolerance, atol=1e-14
    )


def points(*locations, weights=None, n_samples=100):
    """A summary of unit normals on a line."""
    k = len(locations)
    components = mq.Gaussian(np.reshape(locations, (k, 1)), np.ones((k, 1, 1)))
    return mq.Summary(mq.Mixture(weights or np.full(k, 1 / k), components), n_samples)


def noisy_sites(family="gaussian", n_sites=9, seed=0, unequal=False, strangers=2):
    """Perturbed copies of one mixture. Each of the first few has a stranger as a component."""
    rng = np.random.default_rng(seed)
    truth = random_mixture(family, seed=seed)
    sites = []
    for index in range(n_sites):
        parameters = {
            name: values * rng.lognormal(0, 0.02, (3, *[1] * (values.ndim - 1)))
            for name, values in truth.components.parameters.items()
        }
        if index < strangers:
            stranger = random_mixture(family, k=1, seed=[seed, index, 1]).components
            for name, values in stranger.parameters.items():
                parameters[name][index % 3] = values[0]
        masses = truth.weights * rng.lognormal(0, 0.05, 3)
        mixture = mq.Mixture.from_masses(masses, type(truth.components)(**parameters))
        sites.append(mq.Summary(mixture, int(rng.integers(50, 900)) if unequal else 400))
    return sites
