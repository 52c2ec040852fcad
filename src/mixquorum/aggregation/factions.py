"""Find a minority whose estimates are each plausible, but which all pull the same way.

Such a faction makes its direction the widest one. So does overlap between components, and
trimming there would cost honest sites. The two differ in shape: honest scatter along any
direction is one bell curve, and a faction adds a second.
"""

import numpy as np

from mixquorum.aggregation.noise import Noise
from mixquorum.arrays import Bools, Floats

_EVIDENCE = 10.0  # the log-likelihood by which two bell curves must beat one
_LEAST_VARIANCE = 0.25  # of a bell curve, against 1 for sampling noise
_SPLITS = np.array([0.05, 0.12, 0.25, 0.4, 0.6, 0.75, 0.88, 0.95])


def find_faction(offsets: Floats, most: int, noise: Noise) -> Bools:
    """A faction of at most `most` among offsets from the centre, in units of sampling noise."""
    n, blocks = len(offsets), noise.blocks(offsets.shape[1])
    best, faction = _EVIDENCE, np.zeros(n, dtype=bool)
    if most < 2:
        return faction
    for block in [*blocks, slice(None)] if len(blocks) > 1 else blocks:
        part = offsets[:, block] - offsets[:, block].mean(axis=0)
        positions = _widest_projection(part)
        # Noise alone reaches the edge of the Marchenko-Pastur law.
        if positions.var() <= (1 + np.sqrt(part.shape[1] / n)) ** 2:
            continue
        evidence, odds = _two_bells(positions)
        members = (odds > 0) & (odds >= np.sort(odds)[-most])
        if evidence <= best or not 2 <= members.sum() <= most:
            continue
        heavy_tailed = noise.grace > 0 and block != blocks[0]
        if _alike(offsets[~members, blocks[0]], noise) and (
            not heavy_tailed or _cohesive(positions, members)
        ):
            best, faction = evidence, members
    return faction


def _alike(locations: Floats, noise: Noise) -> bool:
    """Where the other sites differ among themselves, a group of similar ones is no faction."""
    squares = ((locations - locations.mean(axis=0)) ** 2).mean(axis=1)
    return bool(np.median(squares) <= noise.most_scatter)


def _cohesive(positions: Floats, members: Bools) -> bool:
    """A faction stands together at a distance, where a heavy tail straggles."""
    gap = abs(positions[members].mean() - positions[~members].mean())
    return bool(members.sum() >= 3 and positions[members].std() <= gap / 4)


def _widest_projection(points: Floats) -> Floats:
    """The points' positions along their first principal axis."""
    if len(points) < points.shape[1]:
        values, vectors = np.linalg.eigh(points @ points.T)
        positions: Floats = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
    else:
        positions = points @ np.linalg.eigh(points.T @ points)[1][:, -1]
    return positions


def _two_bells(x: Floats) -> tuple[float, Floats]:
    """How much better two normals fit than one, and each point's log odds of being in the lesser.

    EM runs from several splits at once; arrays have shape (2 bells, splits, points).
    """
    upper = x > np.quantile(x, _SPLITS)[:, None]
    belonging = np.array([~upper, upper]) + 1e-9
    for _ in range(12):
        counts = belonging.sum(axis=2, keepdims=True)
        squares = (x - (belonging @ x)[:, :, None] / counts) ** 2
        variances = np.maximum(
            (belonging * squares).sum(2, keepdims=True) / counts, _LEAST_VARIANCE
        )
        joint = np.log(counts / len(x)) - (np.log(variances) + squares / variances) / 2
        density = np.logaddexp(*joint)
        belonging = np.exp(joint - density) + 1e-9
    split = density.sum(axis=1).argmax()
    lesser = counts[:, split, 0].argmin()
    one_bell = -len(x) * (np.log(x.var()) + 1) / 2
    return float(density[split].sum() - one_bell), joint[lesser, split] - joint[1 - lesser, split]
