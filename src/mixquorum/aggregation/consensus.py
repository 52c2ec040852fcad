"""Which sites' estimates of one quantity agree, and how much each should count.

Quorum applies this to each group of components and to the weights, and so does every later round.
Estimates come in coordinates where honest sampling noise is about `size ** -0.5` on each axis.
"""

from typing import Any, NamedTuple

import numpy as np

from mixquorum.aggregation.factions import find_faction
from mixquorum.aggregation.noise import Noise
from mixquorum.arrays import Bools, Floats
from mixquorum.summary import Reason

MOST_TIMES_TYPICAL = 100  # no site counts for more than this many typical ones
MOST_SHARE = 0.25  # nor for more than this share of the total, or twice an equal share
_UNQUESTIONED = 1.5  # a size up to this many typical ones is taken at its word
_MOST_STEPS = 30
_FAR = 1e30  # coordinates are cut here, so that their squares stay finite


class Consensus(NamedTuple):
    """The finding on each estimate."""

    kept: Bools
    coordinated: Bools  # within the threshold, but part of a faction that pulls one way
    distances: Floats  # squared and in units of sampling variance, per coordinate
    thresholds: Floats
    counted: Floats  # the size that it counts for; zero unless kept
    pulled_in: Floats  # among unlike sites, what one dropped for its shape alone could count for

    @classmethod
    def blank(cls, *shape: int) -> "Consensus":
        """Room for many findings, with nothing kept or measured yet."""
        masks, measures = np.zeros((2, *shape), dtype=bool), np.full((2, *shape), np.nan)
        return cls(masks[0], masks[1], measures[0], measures[1], np.zeros(shape), np.zeros(shape))

    def fill(self, where: Any, finding: "Consensus") -> None:
        """Enter one finding."""
        for whole, part in zip(self, finding, strict=True):
            whole[where] = part

    def reasons(self) -> list[Reason]:
        """Why each estimate was kept or dropped."""
        return [
            Reason.KEPT if kept else Reason.COORDINATED if coordinated else Reason.TOO_FAR
            for kept, coordinated in zip(self.kept, self.coordinated, strict=True)
        ]


class _Survey(NamedTuple):
    """The estimates as seen from one centre. Arrays of shape (blocks, n) or (blocks,)."""

    offsets: Floats  # (n, p)
    squares: Floats  # the mean squared offset in each block
    precision: Floats  # (n,) the rows whose accuracy each estimate can be held to
    scatter: Floats  # the median distance of those kept so far
    limits: Floats  # the distance up to which an estimate counts in full


def consensus(
    points: Floats, sizes: Floats, quorum: int, noise: Noise, seeds: Bools | None = None
) -> Consensus:
    """Judge one estimate from each site, of shape (n, p), backed by `sizes` rows.

    The kept set grows from `seeds`: by default, the quorum nearest the coordinate-wise median.
    """
    points = np.clip(np.nan_to_num(points, nan=_FAR), -_FAR, _FAR)
    quorum, blocks = min(quorum, len(points)), noise.blocks(points.shape[1])
    typical = float(np.sort(sizes)[-quorum])
    # Up to the typical size, a claim of rows sets the noise allowed. Past it, it only adds weight.
    modest = np.minimum(sizes, typical)
    # A site with almost no rows in a component says nothing about how far honest sites scatter.
    informative = sizes >= min(typical, 1.0)

    def survey(votes: Floats) -> _Survey:
        offsets = points - np.average(points, axis=0, weights=votes)
        squares = np.array([(offsets[:, block] ** 2).mean(axis=1) for block in blocks])
        # The centre has noise of its own, which the largest sites' estimates cannot undercut.
        precision = np.maximum(modest, 1 / (1 / sizes + 1 / votes.sum()))
        voters = informative & (votes > 0)
        scatter = np.median((squares * precision)[:, voters if voters.any() else informative], 1)
        # A quorum holds an honest site, so a huddle of fakes cannot shrink the limits below it.
        least = 2 * np.partition(squares * modest, quorum - 1)[:, quorum - 1]
        # A few estimates lie closer to their own mean than a further honest one does.
        slack = 1 + 2 / max(int(np.count_nonzero(votes)) - 1, 1)
        limits = np.maximum(slack * noise.thresholds(slack * scatter, points.shape[1]), least)
        return _Survey(offsets, squares, precision, scatter, limits)

    kept = _nearest_quorum(points, informative, quorum) if seeds is None else seeds
    credit, coordinated = np.ones(len(points)), np.zeros(len(points), dtype=bool)
    for _ in range(_MOST_STEPS):
        seen = survey(kept * modest * credit)
        distances = seen.squares * modest
        credit = 1 / np.maximum((distances / seen.limits[:, None]).max(axis=0), 1)
        cuts = np.maximum(seen.limits, noise.grace * (np.arange(len(blocks)) > 0))
        excess = distances / cuts[:, None]
        within = (excess.max(axis=0) <= 1) & ~coordinated
        if not within.any():
            break
        if (within == kept).all():
            scaled = (seen.offsets * np.sqrt(seen.precision)[:, None])[kept]
            faction = find_faction(scaled, len(scaled) - quorum, noise)
            if not faction.any():
                break
            coordinated[np.flatnonzero(kept)[faction]] = True
        kept = within & ~coordinated
    unquestioned = np.minimum(sizes, _UNQUESTIONED * typical)
    counted = kept * credit * np.maximum(_borne_out(sizes, seen, noise), unquestioned)
    thresholds = cuts[excess.argmax(axis=0)]
    odd_shape = ~kept & ~coordinated & (excess[0] <= 1) & (seen.scatter[0] > noise.most_scatter)
    return Consensus(
        kept,
        coordinated,
        distances=excess.max(axis=0) * thresholds,
        thresholds=thresholds,
        counted=bounded(counted, typical),
        pulled_in=odd_shape * modest * np.sqrt(credit),
    )


def _borne_out(sizes: Floats, seen: _Survey, noise: Noise) -> Floats:
    """Each size if the estimate is as accurate as it implies, or else the size that it earns."""
    variance = (seen.squares / seen.limits[:, None]).max(axis=0)
    # Sites that differ come no closer for being large, so only like sites are held to more.
    if seen.scatter[0] <= noise.most_scatter:
        usual = 2 * np.maximum(seen.scatter, 1)[:, None]
        variance = np.maximum(variance, (seen.squares / usual).mean(axis=0))
    return np.where(variance * seen.precision <= 1, sizes, 1 / np.maximum(variance, 1e-300))


def bounded(sizes: Floats, typical: float) -> Floats:
    """Sizes cut down so that no single site, whatever it claims, can dominate the rest."""
    sizes = np.minimum(sizes, MOST_TIMES_TYPICAL * typical)
    share = max(MOST_SHARE, 2 / np.count_nonzero(sizes))
    ranked = np.sort(sizes)[::-1]
    for n_cut in range(int(np.ceil(1 / share)) if share < 1 else 0):
        cap = share * ranked[n_cut:].sum() / (1 - share * n_cut)
        if ranked[n_cut] <= cap:
            return np.minimum(sizes, float(cap))
    return sizes


def _nearest_quorum(points: Floats, eligible: Bools, quorum: int) -> Bools:
    squares = ((points - np.median(points[eligible], axis=0)) ** 2).sum(axis=1)
    squares[~eligible] = np.inf
    nearest: Bools = squares <= np.partition(squares, quorum - 1)[quorum - 1]
    return nearest
