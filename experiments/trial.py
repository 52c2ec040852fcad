"""What one replication may draw on: seeded randomness, and local fits that are made only once."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import mixquorum as mq
from mixquorum import study
from mixquorum.aggregation import Pool
from mixquorum.aggregation.divergences import KullbackLeibler
from mixquorum.arrays import Floats, Ints
from mixquorum.io.atomic import atomic_write

ATTACKS = {
    "mean": study.mean_attack,
    "covariance": study.covariance_attack,
    "weight": study.weight_attack,
}
RATES = (0.0, 0.1, 0.2, 0.3, 0.4)
OVERLAPS = (0.1, 0.2, 0.3)
SITE_SIZES = (5000, 10_000, 20_000)
SITE_COUNTS = (20, 50, 100)


@dataclass(frozen=True)
class Trial:
    """One replication. Whatever it draws depends on the seed, its number and the draw's key."""

    seed: int
    replication: int
    folder: Path

    def rng(self, *key: object) -> np.random.Generator:
        """A stream of random numbers: the same for one key, and independent for different keys."""
        digest = hashlib.sha256(" ".join(map(str, key)).encode()).digest()
        return np.random.default_rng([self.seed, self.replication, int.from_bytes(digest)])

    def federation(self, overlap: float, n_sites: int, n_samples: int) -> study.Federation:
        """Honest sites for the paper's truth: five Gaussian components in ten columns.

        Settings with one overlap share their truth. If their sites are of one size too, the
        smaller federation is the first sites of the larger.
        """
        return _federation(self, overlap, n_sites, n_samples)

    def attacked(
        self, attack: str, rate: float, overlap: float, n_sites: int, n_samples: int
    ) -> study.Federation:
        """That federation after one of the paper's attacks, or "none"."""
        honest = self.federation(overlap, n_sites, n_samples)
        rng = self.rng("attack", attack, rate, overlap, n_sites, n_samples)
        return honest if attack == "none" else ATTACKS[attack](honest, rate, rng)


def grid(**axes: Any) -> list[dict[str, Any]]:
    """A setting for every combination of the axes' values. The last axis varies fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def splits(overlap: float) -> list[dict[str, Any]]:
    """Half a million rows, split among each number of sites."""
    return [{"overlap": overlap, "n_sites": m, "n_samples": 500_000 // m} for m in SITE_COUNTS]


def under_attack(
    settings: list[dict[str, Any]], rates: tuple[float, ...] = RATES
) -> list[dict[str, Any]]:
    """Each setting under each attack at each rate. At rate zero the attacks are one: "none"."""
    attacks = grid(attack=["none"], rate=[r for r in rates if not r])
    attacks += grid(attack=ATTACKS, rate=[r for r in rates if r])
    return [setting | attack for setting in settings for attack in attacks]


def pool_of(federation: study.Federation) -> Pool:
    """What a method's `rule` takes. Simulated sites are valid, so screening them is time lost."""
    m, k = federation.corrupted.shape
    return Pool(
        components=federation.components,
        weights=federation.weights.ravel(),
        sites=np.repeat(np.arange(m), k),
        claimed_rows=np.array([float(summary.n_samples) for summary in federation.summaries]),
        complete=np.ones(m, dtype=bool),
        n_components=k,
        n_sites=m,
    )


class RememberedKL(KullbackLeibler):
    """KL for a single pool, worked out once however often its sites are compared."""

    known: list[Floats] | None = None

    def to_sites(self, pool: Pool, sites: Ints) -> Iterator[Floats]:
        self.known = self.known or list(super().to_sites(pool, sites))
        return iter(self.known)


@lru_cache(maxsize=4)
def _truth(trial: Trial, overlap: float) -> mq.Mixture:
    return study.random_mixture(5, 10, overlap, trial.rng("truth", overlap))


@lru_cache(maxsize=4)
def _federation(trial: Trial, overlap: float, n_sites: int, n_samples: int) -> study.Federation:
    truth = _truth(trial, overlap)
    path = trial.folder / "fits" / f"{overlap}-{n_samples}-{trial.replication}.npz"
    if path.exists():
        with np.load(path) as stored:
            sites = list(
                zip(stored["weights"], stored["means"], stored["covariances"], strict=True)
            )
        if len(sites) >= n_sites:
            fits = [mq.Mixture(w, mq.Gaussian(*parameters)) for w, *parameters in sites[:n_sites]]
            return study.Federation.honest(truth, [mq.Summary(fit, n_samples) for fit in fits])
    federation = study.simulate(truth, n_sites, n_samples, trial.rng("rows", overlap, n_samples))
    path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as file:
        np.savez(file, weights=federation.weights, **federation.parameters)
    return federation
