"""Mixture reduction (Zhang and Chen, 2022): every component is merged, and none is filtered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mixquorum.aggregation.pool import Method, Pool, Ruling, reasons_where
from mixquorum.arrays import Floats, Ints
from mixquorum.errors import NoQuorumError
from mixquorum.families import Family
from mixquorum.mixture import Mixture
from mixquorum.summary import Reason

_MOST_STARTS = 100
_MOST_STEPS = 200


class Reduction(NamedTuple):
    """A local optimum of the reduction."""

    objective: float
    centres: Family
    groups: Ints  # (T,)
    costs: Floats  # (T,)
    masses: Floats  # (T,) how much of each component was moved to its centre

    def ruling(self, thresholds: Floats) -> Ruling:
        """The ruling that keeps every component with any mass."""
        totals = np.bincount(self.groups, self.masses, len(self.centres))
        return Ruling(
            mixture=Mixture.from_masses(totals, self.centres),
            groups=self.groups,
            reasons=reasons_where(self.masses > 0, Reason.TRIMMED),
            distances=self.costs,
            thresholds=thresholds,
        )


@dataclass(frozen=True)
class MR(Method):
    """The unprotected aggregate. One corrupted component can move it arbitrarily far."""

    name: ClassVar[str] = "mr"

    def rule(self, pool: Pool) -> Ruling:
        best = best_reduction(pool, lambda _: pool.masses)
        return best.ruling(np.full(len(best.costs), np.nan))


def best_reduction(pool: Pool, masses_for: Callable[[Floats], Floats]) -> Reduction:
    """The best local optimum from the sites' own mixtures as starts.

    `masses_for` takes each component's cost to its nearest centre to the mass that it may move.
    """
    starts = np.flatnonzero(pool.complete)
    if not len(starts):
        raise NoQuorumError(
            f"No site sent {pool.n_components} valid components to start from. "
            "Try method 'quorum', or another number of components."
        )
    seen: set[int] = set()
    optima = (
        _descend(pool, pool.components[pool.members(site)], masses_for, seen)
        for site in starts[:: -(-len(starts) // _MOST_STARTS)]
    )
    return min(filter(None, optima), key=lambda optimum: optimum.objective)


def _descend(
    pool: Pool, centres: Family, masses_for: Callable[[Floats], Floats], seen: set[int]
) -> Reduction | None:
    """The paper's MM algorithm. It gives None on joining the path of an earlier start."""
    path: set[int] = set()
    for _ in range(_MOST_STEPS):
        all_costs = pool.components.kl(centres)
        groups, costs = all_costs.argmin(axis=1), all_costs.min(axis=1)
        masses = masses_for(costs)
        step = _fingerprint(groups, masses)
        if step in path:
            break
        if step in seen:
            seen |= path
            return None
        path.add(step)
        plan = masses * (groups == np.arange(len(centres))[:, None])
        filled = plan.any(axis=1)
        moved = pool.components.barycenter(plan[filled])
        centres = moved if filled.all() else centres.concatenate([moved, centres[~filled]])
    seen |= path
    return Reduction(float(masses[masses > 0] @ costs[masses > 0]), centres, groups, costs, masses)


def _fingerprint(groups: Ints, masses: Floats) -> int:
    """The same for any two transport plans that differ only in their groups' labels."""
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return hash(first[inverse].tobytes() + masses.tobytes())
