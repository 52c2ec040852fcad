"""Between a site that holds only some of the columns, marked `held`, and components on all."""

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.families import covariance as cov
from mixquorum.families.base import Family
from mixquorum.families.categorical import Categorical
from mixquorum.families.gaussian import Gaussian
from mixquorum.families.mixed import Mixed, joined, parts


def on_columns(components: Family, averages: Floats, held: Bools) -> Floats:
    """The part of average statistics, shape (..., K, p), that the held columns can account for.

    It is their conditional expectation given those columns: a projection, which leaves the
    statistics of rows that lack the other columns as they are.
    """
    if isinstance(components, Mixed):
        numbers, labels = components.unwoven(averages)
        return components._woven(
            on_columns(components.numeric_part, numbers, held[components.numeric]),
            on_columns(components.categories, labels, held[~components.numeric]),
        )
    if isinstance(components, Categorical):
        owners = components.slots.filled[:, 2:].nonzero()[0]
        return averages * np.append(held, held[owners])
    if not (_is_joint(components) and held.any()):
        return averages * np.resize(held, averages.shape[-1])
    assert isinstance(components, Gaussian)
    basis, identity = np.linalg.qr(components._factors[:, held].mT)[0], np.eye(len(held))
    projector = basis @ basis.mT
    shift, spread = cov.unpack(averages, len(held))
    second = projector @ (spread + cov.outer(shift) - identity) @ projector + identity
    return cov.pack((projector @ shift[..., None])[..., 0], second)


def _is_joint(components: Family) -> bool:
    """Do the columns depend on each other within a component?"""
    return max(components.ranks.values()) > 1


def extended(own: Family, donors: Family, held: Bools) -> Family:
    """Each component on the `held` columns, and its donor's law of the others given those."""
    (numbers, labels), (their_numbers, their_labels) = parts(own), parts(donors)
    if numbers is not None and their_numbers is not None:
        numbers = _extended_numbers(numbers, their_numbers, held[own.numeric])
    if labels is not None and their_labels is not None:
        mine = held[~own.numeric][labels.slots.owners]
        shares = np.where(mine, labels.probabilities, their_labels.probabilities)
        labels = labels.unchecked(probabilities=shares)
    result: Family = joined(numbers, labels, own.levels or ())
    return result


def _extended_numbers(own: Family, donors: Family, held: Bools) -> Family:
    if not (_is_joint(own) and held.any()):
        theirs = donors.parameters
        return own.unchecked(
            **{name: np.where(held, p, theirs[name]) for name, p in own.parameters.items()}
        )
    assert isinstance(own, Gaussian)
    assert isinstance(donors, Gaussian)
    inner = np.ix_(np.ones(len(own), dtype=bool), held, held)
    # The regression of every column on those held, which leaves those as they are.
    slopes = np.linalg.solve(donors.covariances[inner], donors.covariances[:, held]).mT
    shifts = (own.means - donors.means)[:, held, None]
    changes = slopes @ (own.covariances[inner] - donors.covariances[inner]) @ slopes.mT
    return own.unchecked(
        means=donors.means + (slopes @ shifts)[..., 0],
        covariances=cov.symmetrized(donors.covariances + changes),
    )
