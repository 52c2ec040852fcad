"""What a component is: density, sufficient statistics, divergence, barycentre, validity."""

from mixquorum.checks import check_choice
from mixquorum.families.base import Family, Penalty, Tally
from mixquorum.families.gamma import Gamma
from mixquorum.families.gaussian import Gaussian
from mixquorum.families.logistic import Logistic
from mixquorum.families.poisson import Poisson

__all__ = [
    "FAMILIES",
    "Family",
    "Gamma",
    "Gaussian",
    "Logistic",
    "Penalty",
    "Poisson",
    "Tally",
    "family_named",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Gaussian, Poisson, Gamma, Logistic)
}


def family_named(name: str, covariance_type: str = "full") -> type[Family]:
    """The registered family with this name, provided that it has this covariance type."""
    family = FAMILIES[check_choice("family", name, list(FAMILIES))]
    check_choice(f"covariance_type of the {name} family", covariance_type, family.covariance_types)
    return family
