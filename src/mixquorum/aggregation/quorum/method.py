"""Quorum's steps in order: centres, one-to-one matching, consensus, weights, verdict."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from mixquorum.aggregation.consensus import Consensus, consensus
from mixquorum.aggregation.noise import Noise
from mixquorum.aggregation.pool import Method, Pool, Ruling
from mixquorum.aggregation.quorum import doubts
from mixquorum.aggregation.quorum.centres import Centres, distances, find_centres
from mixquorum.aggregation.quorum.fallback import best_guess
from mixquorum.aggregation.weights import pooled_weights
from mixquorum.arrays import Bools, Floats, Ints
from mixquorum.checks import check_number
from mixquorum.families import Family
from mixquorum.mixture import Mixture
from mixquorum.summary import Reason

_PASSES = 2
_OVERLAP_SCATTER = 6.0  # overlap between components can multiply a local fit's variance by this


@dataclass(frozen=True)
class Quorum(Method):
    """The default method. It needs no clean site, and says when the messages settle nothing.

    Parameters
    ----------
    min_support : float
        A component must be shared by more than this share of the sites. Lower it to keep
        components that fewer sites have; any faction larger than it can then plant a fake.
    """

    min_support: float = 0.5

    name: ClassVar[str] = "quorum"

    def __post_init__(self) -> None:
        check_number("min_support", self.min_support, least=0, below=1)

    def rule(self, pool: Pool) -> Ruling:
        quorum = self.quorum(pool.n_sites)
        found = find_centres(pool, quorum)
        # Rivals take part to the end, so that their members are not mistaken for strays.
        everyone = found.groups + found.rivals
        centres = pool.components.concatenate([group.centre for group in everyone])
        cores = [min(quorum, group.quorum) for group in everyone]
        weights = np.array([group.weight for group in everyone])
        sound = np.zeros(len(pool.weights), dtype=bool)
        for _ in range(_PASSES):
            merged = _merge(pool, centres, weights, sound, cores)
            centres = merged.centres
            weights, sound = _weigh(pool, merged, weights, len(found.groups), quorum)
        ruling = _ruling(pool, found, merged, weights, sound, quorum)
        guess = best_guess(pool, ruling.mixture.components) if found.scattered else None
        if guess:
            nobody = np.zeros(len(found.groups), dtype=np.intp)
            why = doubts.missing(guess.mixture, [False] * len(nobody), nobody, quorum, pool)
            return replace(guess, doubts=tuple(why), rivals=(ruling.mixture,))
        return ruling


class _Merged(NamedTuple):
    """The new centres, and the finding on each of the pool's components."""

    centres: Family
    gaps: Floats  # (T, G) the distances to the centres that were matched with
    groups: Ints
    finding: Consensus


def match(gaps: Floats, pool: Pool) -> Ints:
    """Pair each site's components with the centres one to one, closest first; -1 if left over.

    An optimal assignment would let one wild component push its site's good ones into wrong groups.
    """
    gaps = np.minimum(gaps, np.finfo(float).max)
    groups = np.full(len(gaps), -1)
    for _ in range(gaps.shape[1]):
        nearest = gaps.min(axis=1)
        closest = np.lexsort((nearest, pool.sites))[pool.starts]
        choices = gaps[closest].argmin(axis=1)
        possible = np.isfinite(nearest[closest])
        groups[closest[possible]] = choices[possible]
        gaps[closest] = np.inf
        gaps[np.arange(len(gaps)), choices[pool.sites]] = np.inf
    return groups


def _merge(pool: Pool, centres: Family, weights: Floats, sound: Bools, cores: list[int]) -> _Merged:
    """Match, judge each group's parameters, and move its centre to the barycenter of those kept."""
    gaps = distances(pool.components, centres)
    groups = match(gaps, pool)
    # A corrupted weight must not misstate how many rows stand behind good parameters.
    sizes = pool.rows[pool.sites] * np.where(sound, pool.weights, weights[groups])
    finding = Consensus.blank(len(groups))
    noise, moved = Noise(centres.n_features, _OVERLAP_SCATTER), []
    for k, core in enumerate(cores):
        members = np.flatnonzero(groups == k)
        if not len(members):
            moved.append(centres[k])
            continue
        points = pool.components[members].deviations(centres[k])
        # The group was found by its nearest supporters, and they set its scale.
        seeds = gaps[members, k] <= np.sort(gaps[members, k])[:core][-1]
        judged = consensus(points, sizes[members], core, noise, seeds)
        finding.fill(members, judged)
        moved.append(pool.components[members[judged.kept]].barycenter(judged.counted[judged.kept]))
    counted = finding.counted / sizes * pool.rows[pool.sites]
    return _Merged(centres.concatenate(moved), gaps, groups, finding._replace(counted=counted))


def _weigh(
    pool: Pool, merged: _Merged, weights: Floats, n_chosen: int, quorum: int
) -> tuple[Floats, Bools]:
    """The pooled weights, and whether each component's own weight agreed with them."""
    kept = merged.finding.kept & (merged.groups < n_chosen)
    n_sites = len(pool.starts)
    # A site that splits a component lends it the pieces' weight. A piece that makes up a share s
    # of a distribution lies within a divergence of log(1 / s) from it.
    divergences = pool.components.kl(merged.centres[:n_chosen])
    homes = np.where(kept, merged.groups, divergences.argmin(axis=1))
    inside = divergences.min(axis=1) <= 1 + np.log(np.maximum(weights[homes] / pool.weights, 1))
    held = np.zeros((n_sites, n_chosen))
    held[pool.sites[kept], homes[kept]] = pool.weights[kept]
    twins = held[pool.sites, homes]
    pieces = inside & ((twins == 0) | (pool.weights < twins / 2))
    housed = kept | pieces & ~merged.finding.kept
    shares = np.zeros((n_sites, n_chosen))
    np.add.at(shares, (pool.sites[housed], homes[housed]), pool.weights[housed])
    counted = np.full(n_sites, np.inf)
    np.minimum.at(counted, pool.sites[kept], merged.finding.counted[kept])
    counted[np.isinf(counted)] = 0
    guess = weights[:n_chosen] / weights[:n_chosen].sum()
    pooled = pooled_weights(shares, shares == 0, pool.rows, counted, guess, quorum)
    return np.append(pooled.weights, weights[n_chosen:]), housed & pooled.kept[pool.sites, homes]


def _ruling(
    pool: Pool, found: Centres, merged: _Merged, weights: Floats, sound: Bools, quorum: int
) -> Ruling:
    n_chosen, finding = len(found.groups), merged.finding
    mixture = Mixture.from_masses(weights[:n_chosen], merged.centres[:n_chosen])
    chosen = (merged.groups >= 0) & (merged.groups < n_chosen)
    support = np.bincount(merged.groups[finding.kept], minlength=len(weights))
    echoes = _echoes(pool, merged, n_chosen)
    everything = Mixture.from_masses(weights, merged.centres)
    # Each rival answer swaps one of the chosen groups for a rival one.
    swaps = [
        [rival if k == out else k for k in range(n_chosen)]
        for rival in range(n_chosen, len(weights))
        for out in reversed(range(n_chosen))
    ]
    return Ruling(
        mixture=mixture,
        groups=np.where(chosen, merged.groups, -1),
        reasons=[
            reason if matched else Reason.UNMATCHED
            for reason, matched in zip(finding.reasons(), chosen, strict=True)
        ],
        distances=np.where(chosen, finding.distances, np.nan),
        thresholds=np.where(chosen, finding.thresholds, np.nan),
        weights_kept=sound,
        doubts=(
            *doubts.missing(mixture, found.agreed, support, quorum, pool),
            *doubts.rivals(mixture, everything, support, pool),
            *doubts.crowded(mixture, echoes, pool),
        ),
        rivals=tuple(Mixture.from_masses(weights[s], merged.centres[s]) for s in swaps[:16]),
    )


def _echoes(pool: Pool, merged: _Merged, n_chosen: int) -> Ints:
    """For each group, the sites that sent a second component as near as those that were kept."""
    counts = np.zeros(n_chosen, dtype=np.intp)
    kept = merged.finding.kept
    for k in range(n_chosen):
        members = kept & (merged.groups == k)
        near = ~kept & (
            merged.gaps[:, k] <= 4 * np.median(merged.gaps[members, k] if members.any() else 0)
        )
        counts[k] = len(np.intersect1d(pool.sites[members], pool.sites[near]))
    return counts
