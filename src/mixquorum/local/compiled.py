"""Whole runs of EM in compiled code, for Gaussian sites where Python would be most of a step."""

import math
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.families import Family, Gaussian, Penalty
from mixquorum.local.passes import CHUNK_WORK, Rows
from mixquorum.mixture import Mixture

_SMALL_FEATURES = 64  # past it, LAPACK's M-step repays the trip through Python
_UNINTERRUPTED_WORK = 2**36  # a few seconds: a compiled run cannot hear Ctrl-C


class Ascent(NamedTuple):
    """Where a run ended. Most runs of a search lose, so the mixture is built only when read."""

    log_likelihood: float
    objective: float
    converged: bool
    point: Floats  # the weights, the means and the covariances, laid end to end
    shape: tuple[int, int]  # K and d

    @property
    def successor(self) -> Mixture:
        """Where EM goes from the last point that it scored."""
        k, d = self.shape
        means, covariances = self.point[k : k + k * d], self.point[k + k * d :]
        components = Gaussian.unchecked(
            means=means.reshape(k, d), covariances=covariances.reshape(k, d, d)
        )
        return Mixture.from_masses(self.point[:k], components)


class CompiledEM:
    """Room for any number of runs with K components on some rows.

    A run gives None where a covariance became too flat for it. The step in Python can go on.
    """

    def __init__(
        self, rows: Rows, k: int, penalty: Penalty, tol: float, max_iter: int, accelerate: bool
    ) -> None:
        from mixquorum.kernels import ascent, gaussian_em

        d = rows.values.shape[1]
        self._kernels, self._stopping = gaussian_em, (float(tol), int(max_iter), bool(accelerate))
        self._trail = ascent.new_trail(np.zeros(k * (1 + d + d * d)), k * (d + 1) * (d + 2) // 2)
        prior = penalty.size, penalty.reference, penalty.least_spreads
        self._site = gaussian_em.new_site(rows.values, rows.weights, rows.total, *prior, k)

    @staticmethod
    def suits(rows: Rows, family: type[Family], k: int, penalty: Penalty, max_iter: int) -> bool:
        """Can it make these runs, and is it the faster way?"""
        return (
            family is Gaussian
            and penalty.covariance_type == "full"
            and not penalty.floor.any()
            and rows.observed is None
            and rows.values.shape[1] <= _SMALL_FEATURES
            and rows.work(family, k) < min(2 * CHUNK_WORK, _UNINTERRUPTED_WORK / max_iter)
        )

    def from_point(self, point: Floats) -> Ascent | None:
        """The run from a mixture."""
        self._trail.successor[:] = point
        return self._run()

    def from_labels(self, labels: Ints) -> Ascent | None:
        """The run from a partition of the rows."""
        self._kernels.start_from(self._site, labels, self._trail.successor)
        return self._run()

    def _run(self) -> Ascent | None:
        scores = self._kernels.run(self._site, self._trail, *self._stopping)
        if math.isnan(scores[1]):
            return None
        return Ascent(*scores, self._trail.successor.copy(), self._site.means.shape)
