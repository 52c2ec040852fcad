"""Which sites' estimates of one quantity agree, and how much each should count.

Quorum applies this to each group of components and to the weights, and so does every later round.
Estimates come in coordinates where honest sampling noise is about `size ** -0.5` on each axis.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixquorum.aggregation.factions import find_faction
from mixquorum.arrays import Bools, Floats
from mixquorum.summary import Reason

SIGMAS = 4.2  # sampling noise passes the threshold about once in 75,000 times
MOST_TIMES_TYPICAL = 100  # no site counts for more than this many typical ones
MOST_SHARE = 0.25  # nor for more than this share of the total, or twice an equal share
FAR = 1e30  # coordinates are cut here, so that their squares stay finite


class Consensus(NamedTuple):
    """The finding on each estimate."""

    kept: Bools
    coordinated: Bools  # within the threshold, but part of a faction that pulls one way
    distances: Floats  # squared and in units of sampling variance, per coordinate
    thresholds: Floats
    counted: Floats  # the size that it counts for; zero unless kept

    @classmethod
    def blank(cls, shape: int | tuple[int, ...]) -> "Consensus":
        """Room for many findings, with nothing kept or measured yet."""
        masks, measures = np.zeros((2, *np.atleast_1d(shape)), bool), np.full(shape, np.nan)
        return cls(masks[0], masks[1], measures, measures.copy(), np.zeros(shape))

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


def location_and_shape(n_features: int, width: int) -> list[slice]:
    """The blocks of a family's coordinates. A shift in one should not hide in the other's noise."""
    return [slice(0, n_features)] + [slice(n_features, width)] * (width > n_features)


def consensus(
    points: Floats, sizes: Floats, quorum: int, blocks: Sequence[slice], seeds: Bools | None = None
) -> Consensus:
    """Judge one estimate from each site, of shape (n, p), backed by `sizes` rows.

    The kept set grows from `seeds`: by default, the quorum nearest the coordinate-wise median.
    """
    points = np.clip(np.nan_to_num(points, nan=FAR), -FAR, FAR)
    quorum = min(quorum, len(points))
    typical = float(np.sort(sizes)[-quorum])
    # Up to the typical size, a claim of rows sets the noise allowed. Past it, it only adds weight.
    modest = np.minimum(sizes, typical)
    kept = _nearest_quorum(points, modest, quorum) if seeds is None else seeds
    coordinated = np.zeros(len(points), dtype=bool)
    for _ in range(20):
        offsets = points - np.average(points[kept], axis=0, weights=modest[kept])
        squares = np.array([(offsets[:, block] ** 2).mean(axis=1) for block in blocks])
        # The centre has noise of its own, which the largest sites' estimates cannot undercut.
        claimed = squares * np.maximum(modest, 1 / (1 / sizes + 1 / modest[kept].sum()))
        voters = _informative(sizes, typical) & kept
        scatter = np.median(claimed[:, voters] if voters.any() else claimed, axis=1)
        limits = np.array(
            [_threshold(s, offsets[:, b].shape[1]) for s, b in zip(scatter, blocks, strict=True)]
        )[:, None]
        excess = squares * modest / limits
        within = (excess.max(axis=0) <= 1) & ~coordinated
        if not within.any():
            break
        if (within != kept).any():
            kept = within
            continue
        scaled = offsets * np.sqrt(modest)[:, None]
        faction = find_faction(scaled[kept], int(kept.sum()) - quorum, blocks)
        if not faction.any():
            break
        coordinated[np.flatnonzero(kept)[faction]] = True
        kept = kept & ~coordinated
    worst = excess.argmax(axis=0)
    # A site that claims many rows counts for no more than its accuracy bears out.
    borne_out = sizes / np.maximum((claimed / limits).max(axis=0), 1)
    counted = bounded(np.where(kept, np.maximum(borne_out, modest), 0.0), typical)
    thresholds = limits[worst, 0]
    return Consensus(kept, coordinated, excess.max(axis=0) * thresholds, thresholds, counted)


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


def _informative(sizes: Floats, typical: float) -> Bools:
    """A site with almost no rows in a component says nothing about how far honest sites scatter."""
    return sizes >= min(typical, 1.0)


def _nearest_quorum(points: Floats, sizes: Floats, quorum: int) -> Bools:
    """The quorum of estimates nearest the coordinate-wise median."""
    informative = _informative(sizes, sizes.max())
    squares = ((points - np.median(points[informative], axis=0)) ** 2).sum(axis=1)
    squares[~informative] = np.inf
    nearest: Bools = squares <= np.partition(squares, quorum - 1)[quorum - 1]
    return nearest


def _threshold(scatter: float, width: int) -> float:
    """The largest distance kept, where the median site's is `scatter` and noise alone gives 1.

    Noise has chi-square tails over all the coordinates. Whatever exceeds it comes from overlap,
    heavy tails or real differences between sites, and tends to lie along a few directions, so it
    is given the much longer tail of a chi-square with at most three degrees of freedom.
    """
    few = min(width, 3)
    excess = max(scatter - _chi_square(width, 0.0), 0.0)
    return _chi_square(width, SIGMAS) + excess * _chi_square(few, SIGMAS) / _chi_square(few, 0.0)


def _chi_square(degrees: int, sigmas: float) -> float:
    """A chi-square quantile over its degrees of freedom (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * degrees)
    return float((1 - variance + sigmas * variance**0.5) ** 3)
