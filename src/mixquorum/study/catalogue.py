"""The attack catalogue: named scenarios against which any method can be run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType

import numpy as np

from mixquorum.arrays import Seed
from mixquorum.local import fit_local
from mixquorum.mixture import Mixture
from mixquorum.study import adaptive, attacks, coordinated
from mixquorum.study.federation import Federation, simulate
from mixquorum.study.mixtures import random_mixture

Attack = Callable[[Federation, float, Seed], Federation]


@dataclass(frozen=True)
class Population:
    """Honest sites around a random Gaussian mixture.

    Site sizes are spaced geometrically over `rows`. With a `concentration`, each site draws its
    own mixing weights from a Dirichlet distribution, and the truth has their pooled mean.
    """

    n_components: int = 5
    n_features: int = 10
    n_sites: int = 100
    rows: tuple[int, int] = (5120, 5120)
    concentration: float | None = None

    def simulate(self, max_overlap: float, random_state: Seed = None) -> Federation:
        """A fresh mixture, and its sites' fits."""
        rng = np.random.default_rng(random_state)
        truth = random_mixture(self.n_components, self.n_features, max_overlap, rng)
        sizes = rng.permutation(np.geomspace(*self.rows, self.n_sites).round().astype(int))
        if self.concentration is None:
            return simulate(truth, self.n_sites, sizes.tolist(), rng)
        weights = rng.dirichlet(np.full(self.n_components, self.concentration), self.n_sites)
        own = [Mixture(row, truth.components) for row in weights]
        summaries = [
            fit_local(
                mixture.sample(size, rng)[0],
                self.n_components,
                init=mixture,
                background=False,
                n_jobs=1,
            )
            for mixture, size in zip(own, sizes, strict=True)
        ]
        return Federation.honest(Mixture.from_masses(sizes @ weights, truth.components), summaries)


@dataclass(frozen=True)
class Scenario:
    """An attack at one rate on one population. One with `strengths` is judged at its worst."""

    attack: Callable[..., Federation]
    rate: float
    population: Population = Population()
    strengths: tuple[float, ...] = ()

    def variants(self) -> dict[float | None, Attack]:
        """The attack at each strength, or under None if it has none."""
        if not self.strengths:
            return {None: self.attack}
        return {strength: partial(self.attack, strength=strength) for strength in self.strengths}


def _scenarios() -> dict[str, Scenario]:
    fixed: dict[str, tuple[Attack, tuple[float, ...]]] = {
        "mean": (attacks.mean_attack, (0.1, 0.2, 0.3, 0.4)),
        "covariance": (attacks.covariance_attack, (0.1, 0.2, 0.3, 0.4)),
        "weight": (attacks.weight_attack, (0.2, 0.4)),
        "no clean site": (coordinated.no_clean_site_attack, (0.2, 0.4)),
        "stuffing": (coordinated.stuffing_attack, (0.12, 0.3)),
        "phantom": (coordinated.phantom_attack, (0.2, 0.4)),
        "row count": (coordinated.row_count_attack, (0.01,)),
    }
    searched: dict[str, Attack] = {
        "aligned shift": coordinated.aligned_shift_attack,
        "smear": adaptive.smear_attack,
        "fan": adaptive.fan_attack,
        "camouflage": adaptive.camouflage_attack,
        "huddle": adaptive.huddle_attack,
        "weight drift": adaptive.weight_drift_attack,
        "shadow": adaptive.shadow_attack,
    }
    strengths = (0.12, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.5)
    mean = attacks.mean_attack
    return {
        "clean": Scenario(mean, 0.0),
        "clean, d=1": Scenario(mean, 0.0, Population(3, 1, 50)),
        "clean, d=2": Scenario(mean, 0.0, Population(3, 2, 50)),
        "unequal sizes": Scenario(mean, 0.2, Population(n_sites=50, rows=(500, 50_000))),
        "unequal weights": Scenario(mean, 0.2, Population(n_sites=40, concentration=2.0)),
        **{
            f"{name} {rate}": Scenario(attack, rate)
            for name, (attack, rates) in fixed.items()
            for rate in rates
        },
        **{
            f"{name} {rate}": Scenario(attack, rate, strengths=strengths)
            for name, attack in searched.items()
            for rate in (0.2, 0.4)
        },
    }


CATALOGUE: Mapping[str, Scenario] = MappingProxyType(_scenarios())
