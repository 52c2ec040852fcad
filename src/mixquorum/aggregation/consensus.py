"""Which sites' estimates of one quantity agree, and how much each should count.

Quorum applies this to each group of components and to the weights, and so does every later round.
Estimates come in coordinates where honest sampling noise is about `size ** -0.5` on each axis.
"""

from typing import Any, NamedTuple

import numpy as np

from mixquorum.aggregation.factions import find_faction
from mixquorum.arrays import Bools, Floats
from mixquorum.summary import Reason

SIGMAS = 4.2  # sampling noise passes the threshold about once in 75,000 times
MOST_STRETCH = 4.0  # how much longer the tail is taken to be where sites really differ
MOST_TIMES_TYPICAL = 100  # no site counts for more than this many typical ones
MOST_SHARE = 0.25  # nor for more than this share of the total, or twice an equal share
_FAR = 1e30  # coordinates are cut here, so that their squares stay finite


class Noise(NamedTuple):
    """What honest estimates of one population look like."""

    n_location: int  # the leading coordinates; a shift there should not hide in the others' noise
    most_scatter: float  # the variance that they can reach, as a multiple of sampling noise

    def blocks(self, width: int) -> list[slice]:
        """The coordinates of location, and those of shape if there are any."""
        shape = [slice(self.n_location, width)] if width > self.n_location else []
        return [slice(0, self.n_location), *shape]


class Consensus(NamedTuple):
    """The finding on each estimate."""

    kept: Bools
    coordinated: Bools  # within the threshold, but part of a faction that pulls one way
    distances: Floats  # squared and in units of sampling variance, per coordinate
    thresholds: Floats
    counted: Floats  # the size that it counts for; zero unless kept

    @classmethod
    def blank(cls, *shape: int) -> "Consensus":
        """Room for many findings, with nothing kept or measured yet."""
        masks, measures = np.zeros((2, *shape), dtype=bool), np.full((2, *shape), np.nan)
        return cls(masks[0], masks[1], measures[0], measures[1], np.zeros(shape))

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
    kept = _nearest_quorum(points, informative, quorum) if seeds is None else seeds
    coordinated = np.zeros(len(points), dtype=bool)
    for _ in range(30):
        offsets = points - np.average(points[kept], axis=0, weights=modest[kept])
        squares = np.array([(offsets[:, block] ** 2).mean(axis=1) for block in blocks])
        # The centre has noise of its own, which the largest sites' estimates cannot undercut.
        precision = np.maximum(modest, 1 / (1 / sizes + 1 / modest[kept].sum()))
        claimed = squares * precision
        voters = informative & kept
        scatter = np.median(claimed[:, voters if voters.any() else informative], axis=1)
        limits = _thresholds(scatter, [offsets[:, block].shape[1] for block in blocks], noise)
        # A quorum holds an honest site, so a huddle of fakes cannot shrink the threshold below it.
        limits = np.maximum(limits, 2 * np.partition(squares * modest, quorum - 1)[:, quorum - 1])
        excess = squares * modest / limits[:, None]
        within = (excess.max(axis=0) <= 1) & ~coordinated
        if not within.any():
            break
        if (within == kept).all():
            scaled = (offsets * np.sqrt(precision)[:, None])[kept]
            faction = find_faction(scaled, len(scaled) - quorum, blocks, noise.most_scatter)
            if not faction.any():
                break
            coordinated[np.flatnonzero(kept)[faction]] = True
        kept = within & ~coordinated
    # A site that claims many rows counts for no more than its accuracy bears out.
    borne_out = sizes / np.maximum((claimed / limits[:, None]).max(axis=0), 1)
    counted = bounded(np.where(kept, np.maximum(borne_out, modest), 0.0), typical)
    thresholds = limits[excess.argmax(axis=0)]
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


def _nearest_quorum(points: Floats, eligible: Bools, quorum: int) -> Bools:
    squares = ((points - np.median(points[eligible], axis=0)) ** 2).sum(axis=1)
    squares[~eligible] = np.inf
    nearest: Bools = squares <= np.partition(squares, quorum - 1)[quorum - 1]
    return nearest


def _thresholds(scatter: Floats, widths: list[int], noise: Noise) -> Floats:
    """The largest distance kept in each block, where the median site's is `scatter`.

    Sampling noise has chi-square tails over all the coordinates. Whatever exceeds it comes from
    overlap, heavy tails or real differences between sites. That tends to lie along a few
    directions, so it gets the far longer tail of a chi-square with at most three degrees of
    freedom, stretched further where no single population could scatter so.
    """
    degrees = np.array(widths)
    few = np.minimum(degrees, 3)
    excess = np.maximum(scatter - _chi_square(degrees, 0.0), 0.0)
    stretch = np.clip(np.maximum(scatter, scatter[0]) / noise.most_scatter, 1.0, MOST_STRETCH)
    tail = stretch * _chi_square(few, SIGMAS) / _chi_square(few, 0.0)
    limits: Floats = _chi_square(degrees, SIGMAS) + excess * tail
    return limits


def _chi_square(degrees: Any, sigmas: float) -> Floats:
    """A chi-square quantile over its degrees of freedom (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * degrees)
    quantile: Floats = (1 - variance + sigmas * np.sqrt(variance)) ** 3
    return quantile
