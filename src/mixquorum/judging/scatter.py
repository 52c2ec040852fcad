"""The model of honest differences: a centre, and a scatter along each axis beyond sampling noise.

Estimates have the shape (groups, sites, axes). One from n rows has a sampling variance of 1 / n on
every axis, and each group is a quantity of its own, such as a component.
"""

from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.judging import alarms

_MEDIAN_SQUARE = 0.4549  # of a standard normal value
_CLIPPED_SQUARE = 0.9205  # its mean square, once pulled in to two deviations
_BORROWED = 2  # an axis knows its neighbours' scatter as well as it would from two more sites


class Scatter(NamedTuple):
    """What the ordinary sites show. Variances are in units of the typical site's sampling noise."""

    centre: Floats  # (G, 1, p)
    variances: Floats  # (G, 1, p) at least one
    rough: Floats  # (G, 1, p) the same from the median site alone
    allowed: Floats  # (G, 1, p) `variances`, widened for being learned from few sites


def median(values: Floats, among: Bools) -> Floats:
    """The median over some of the sites, which are the second axis. It is zero over none."""
    count = among.sum(axis=1, keepdims=True)
    ranked = np.sort(np.where(among, values, np.inf), axis=1)
    low = np.take_along_axis(ranked, np.maximum(count - 1, 0) // 2, axis=1)
    high = np.take_along_axis(ranked, count // 2, axis=1)
    return np.where(count > 0, (low + high) / 2, 0.0)


def learn(
    points: Floats, shares: Floats, typical: Floats, among: Bools, blocks: list[slice], first: bool
) -> Scatter:
    """The scatter among some of the sites. The `first` look trusts medians alone.

    `shares` (G, u, 1) is each site's size over the `typical` one (G, 1, 1), and at most one.
    `among` has the shape (G, u, 1), or (G, u, p) where sites have not seen every axis.
    """
    count, centre = among.sum(axis=1, keepdims=True), median(points, among)
    # The centre was fitted to these sites, and so lies nearer to them than the truth does.
    scale = typical * count / np.maximum(count - 1, 1)
    offsets, noise = points - centre, 1 / np.maximum(shares, 1e-100)
    extra = rough = np.maximum(median(offsets**2 * (scale / _MEDIAN_SQUARE) - noise, among), 0)
    if not first:
        reach = 2 * np.sqrt((rough + noise) / scale)
        offsets = np.clip(offsets, -reach, reach)
        shift = _mean(offsets, among * shares)
        squares = (offsets - shift) ** 2 * (scale / _CLIPPED_SQUARE)
        extra = np.maximum(_mean(squares - noise, among * ((1 + rough) / (rough + noise)) ** 2), 0)
        centre = centre + shift
    logs, degrees = np.log1p(extra), np.maximum(count - 1, 1) + _BORROWED
    borrowed = np.broadcast_to(_BORROWED / degrees, logs.shape)
    for block in blocks:
        shortfall = logs[..., block].mean(axis=2, keepdims=True) - logs[..., block]
        logs[..., block] += borrowed[..., block] * np.maximum(shortfall, 0)
    variances = np.exp(logs)
    stretch = alarms.student_stretch(degrees)
    return Scatter(centre, variances, 1 + rough, 1 + stretch * (variances - 1))


def _mean(values: Floats, weights: Floats) -> Floats:
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    if weights.shape[2] == 1:
        return np.asarray(weights.mT @ values / total)
    return np.asarray((weights * values).sum(axis=1, keepdims=True) / total)
