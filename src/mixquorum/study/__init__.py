"""Simulation: random mixtures, federations of sites, attacks on them, and oracles."""

from mixquorum.study.adaptive import (
    camouflage_attack,
    fan_attack,
    huddle_attack,
    shadow_attack,
    smear_attack,
    weight_drift_attack,
)
from mixquorum.study.attacks import (
    choose_corrupted,
    corrupt,
    covariance_attack,
    mean_attack,
    weight_attack,
)
from mixquorum.study.catalogue import CATALOGUE, Population, Scenario
from mixquorum.study.conversation import Move, Situation, fit_under_attack
from mixquorum.study.coordinated import (
    aligned_shift_attack,
    no_clean_site_attack,
    phantom_attack,
    row_count_attack,
    stuffing_attack,
)
from mixquorum.study.federation import Federation, simulate
from mixquorum.study.mixtures import overlap, random_mixture
from mixquorum.study.persistent import CONVERSATION_ATTACKS
from mixquorum.study.scoring import ari, component_oracle, machine_oracle

__all__ = [
    "CATALOGUE",
    "CONVERSATION_ATTACKS",
    "Federation",
    "Move",
    "Population",
    "Scenario",
    "Situation",
    "aligned_shift_attack",
    "ari",
    "camouflage_attack",
    "choose_corrupted",
    "component_oracle",
    "corrupt",
    "covariance_attack",
    "fan_attack",
    "fit_under_attack",
    "huddle_attack",
    "machine_oracle",
    "mean_attack",
    "no_clean_site_attack",
    "overlap",
    "phantom_attack",
    "random_mixture",
    "row_count_attack",
    "shadow_attack",
    "simulate",
    "smear_attack",
    "stuffing_attack",
    "weight_attack",
    "weight_drift_attack",
]
