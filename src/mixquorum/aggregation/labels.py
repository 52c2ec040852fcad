"""Which labels a model has: those that enough sites hold. No minority can add one."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mixquorum import limits
from mixquorum.arrays import Floats
from mixquorum.families import Categorical
from mixquorum.levels import Labels, Levels, code_of, in_order


def agreed_levels(offers: Sequence[Levels], min_support: float = 0.5) -> Levels:
    """The labels that at least a share `min_support` of the sites hold, the commonest first served.

    The offers have their columns of categories in the same places. A site with no label in a
    column has no say on it.
    """
    ranked = [_ranked([own for own in column if own], min_support) for column in zip(*offers)]  # noqa: B905
    most = limits.MAX_LEVELS
    while sum(len(labels[:most]) for labels in ranked) > limits.MAX_TOTAL_LEVELS:
        most -= 1
    return tuple(
        None if own is None else in_order(labels[:most])
        for own, labels in zip(offers[0], ranked, strict=True)
    )


def _ranked(offers: Sequence[Labels], min_support: float) -> list[str]:
    votes = Counter(label for labels in offers for label in labels)
    held = [label for label in in_order(votes) if votes[label] >= min_support * len(offers) - 1e-9]
    held.sort(key=lambda label: -votes[label])
    by_code = {code_of(label): label for label in reversed(held)}
    return [label for label in held if by_code[code_of(label)] == label]


def unknown_shares(categories: Categorical, weights: Floats, known: Sequence[Labels]) -> Floats:
    """For each column of a site's own fit, the share of its cells whose labels are not `known`."""
    pairs = zip(categories.slots.labels, map(set, known), strict=True)
    unknown = np.array([label not in wanted for own, wanted in pairs for label in own], bool)
    overall = weights @ categories.probabilities / weights.sum()
    shares: Floats = categories.slots.table(overall * unknown).sum(axis=-1)
    return shares
