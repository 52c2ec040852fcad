"""Precisions from covariances, in the shapes that scikit-learn gives each covariance type."""

import numpy as np

from mixquorum.arrays import Floats


def precisions(covariances: Floats, covariance_type: str) -> tuple[Floats, Floats]:
    """The inverses, and their upper triangular factors U with U @ U.T equal to the inverse."""
    if covariance_type in ("diag", "spherical"):
        return 1 / covariances, 1 / np.sqrt(covariances)
    from scipy.linalg import solve_triangular

    identity = np.eye(covariances.shape[-1])
    lowers = np.linalg.cholesky(covariances).reshape(-1, *identity.shape)
    factors = np.reshape(
        [solve_triangular(lower, identity, lower=True).T for lower in lowers], covariances.shape
    )
    return factors @ factors.swapaxes(-1, -2), factors
