"""A cold start that ignores the columns' units: seeded k-means++ starts, short runs, the best."""

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.families import Family, Penalty
from mixquorum.local.em import run_em
from mixquorum.local.passes import Rows
from mixquorum.mixture import Mixture

_STARTS = 8
_SHORT_RUN = 12
_LLOYD_STEPS = 5


def cold_start(
    rows: Rows, family: type[Family], n_components: int, penalty: Penalty, rng: np.random.Generator
) -> Mixture:
    """The best of several short EM runs on a sample of the rows."""
    sample = _sample(rows, max(2000, 30 * n_components * rows.values.shape[1]), rng)
    spread = sample.values.std(axis=0)
    scaled = (sample.values - sample.values.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    runs = []
    for _ in range(_STARTS if n_components > 1 else 1):
        labels = _kmeans(scaled, n_components, rng)
        groups = [sample.values[labels == k] for k in range(n_components)]
        groups = [group if len(group) else sample.values for group in groups]
        sizes = np.bincount(labels, minlength=n_components) + 1.0
        start = Mixture.from_masses(sizes, family.from_groups(groups, penalty))
        runs.append(
            run_em(sample, start, penalty, tol=1e-4, max_iter=_SHORT_RUN, accelerate=False)[0]
        )
    return max(runs, key=lambda step: step.objective).successor


def _sample(rows: Rows, size: int, rng: np.random.Generator) -> Rows:
    if len(rows.values) <= size:
        return Rows(rows.values, rows.weights)
    if rows.weights is None:
        return Rows(rows.values[rng.choice(len(rows.values), size, replace=False)])
    return Rows(rows.values[rng.choice(len(rows.values), size, p=rows.weights / rows.total)])


def _kmeans(points: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    centres = points[rng.integers(len(points), size=1)]
    nearest = np.full(len(points), np.inf)
    for _ in range(n_clusters - 1):
        nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        cumulative = np.cumsum(nearest)
        centres = np.vstack(
            [centres, points[cumulative.searchsorted(rng.random() * cumulative[-1])]]
        )
    for _ in range(_LLOYD_STEPS):
        labels: Ints = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        members = labels == np.arange(n_clusters)[:, None]
        centres = members @ points / np.maximum(members.sum(axis=1), 1)[:, None]
    return labels
