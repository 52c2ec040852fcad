"""Simulation: random mixtures, federations of sites, attacks on them, and oracles."""

from mixquorum.study.attacks import (
    choose_corrupted,
    corrupt,
    covariance_attack,
    mean_attack,
    weight_attack,
)
from mixquorum.study.federation import Federation, simulate
from mixquorum.study.mixtures import overlap, random_mixture
from mixquorum.study.scoring import ari, component_oracle, machine_oracle

__all__ = [
    "Federation",
    "ari",
    "choose_corrupted",
    "component_oracle",
    "corrupt",
    "covariance_attack",
    "machine_oracle",
    "mean_attack",
    "overlap",
    "random_mixture",
    "simulate",
    "weight_attack",
]
