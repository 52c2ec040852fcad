"""Distances between mixtures."""

import numpy as np

from mixquorum.errors import InputError
from mixquorum.mixture import Mixture


def wasserstein(first: Mixture, second: Mixture) -> float:
    """The paper's W1: the least cost of moving one mixture's weights onto the other's components.

    Between Gaussians a unit of weight costs the distance between the means plus the Frobenius
    distance between the square roots of the covariances.
    """
    import ot

    if not (isinstance(first, Mixture) and isinstance(second, Mixture)):
        raise InputError("W1 compares two Mixtures, such as result.mixture or model.mixture_.")
    kinds = [f"a {m.components.name} mixture in {m.n_features} columns" for m in (first, second)]
    if kinds[0] != kinds[1]:
        raise InputError(f"W1 needs two mixtures of one kind, got {kinds[0]} and {kinds[1]}.")
    costs = first.components.ground_distances(second.components)
    masses = [mixture.weights / mixture.weights.sum() for mixture in (first, second)]
    return float(np.sum(ot.emd(*masses, costs) * costs))
