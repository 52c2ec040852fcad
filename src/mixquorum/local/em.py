"""The paper's penalized EM, with safeguarded Anderson acceleration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.families import Family, Gaussian, Penalty
from mixquorum.local.passes import CHUNK_WORK, Rows
from mixquorum.mixture import Mixture

_SMALL_FEATURES = 64  # past it, LAPACK's M-step repays the trip through Python
_UNINTERRUPTED_WORK = 2**36  # a few seconds: a compiled run cannot hear Ctrl-C


class Step(NamedTuple):
    """One pass: how good a mixture is per row, and where EM goes from it."""

    log_likelihood: float
    objective: float
    successor: Mixture


def em_step(rows: Rows, mixture: Mixture, penalty: Penalty) -> Step:
    """The E-step and the M-step."""
    tally = rows.tally(mixture)
    objective = tally.log_likelihood - mixture.components.penalty_value(penalty)
    components = widened(mixture.components.maximize(tally, penalty), penalty)
    successor = Mixture.from_masses(tally.counts, components, mixture.background)
    return Step(tally.log_likelihood / rows.total, objective / rows.total, successor)


def widened(components: Family, penalty: Penalty) -> Family:
    """Components no narrower than the columns' resolution; the same object if they were not."""
    if penalty.least_spreads is None:
        return components
    return components.widened(penalty.least_spreads, penalty.covariance_type)


def run_em(
    rows: Rows, start: Mixture, penalty: Penalty, *, tol: float, max_iter: int, accelerate: bool
) -> tuple[Step, bool]:
    """The last step of at most `max_iter` passes, and whether the gain per row fell below `tol`."""
    from mixquorum.kernels import ascent, gaussian_em

    k, d = start.n_components, start.n_features
    stopping = float(tol), int(max_iter), bool(accelerate)
    objective = np.nan
    if _is_small_gaussian(rows, start, penalty, max_iter):
        trail = ascent.new_trail(_flattened(start), k * (d + 1) * (d + 2) // 2)
        site = gaussian_em.new_site(
            rows.values, rows.weights, rows.total, penalty.size, penalty.reference, k
        )
        log_likelihood, objective, converged = gaussian_em.run(site, trail, *stopping)
        if penalty.least_spreads is not None and not np.isnan(objective):
            reached = _unflattened(trail.successor, start).components
            objective = objective if widened(reached, penalty) is reached else np.nan
    if np.isnan(objective):  # also where a covariance became too flat or narrow when compiled
        width = k * (1 + start.components.deviations(start.components).shape[1])
        trail = ascent.new_trail(_flattened(start), width)
        context = rows, start, penalty, accelerate
        log_likelihood, objective, converged = ascent.ascend(_step, context, trail, *stopping)
    return Step(log_likelihood, objective, _unflattened(trail.successor, start)), converged


def _is_small_gaussian(rows: Rows, start: Mixture, penalty: Penalty, max_iter: int) -> bool:
    return (
        isinstance(start.components, Gaussian)
        and penalty.covariance_type == "full"
        and not penalty.floor.any()
        and rows.observed is None
        and not start.background
        and widened(start.components, penalty) is start.components
        and start.n_features <= _SMALL_FEATURES
        and rows.work(start) < min(2 * CHUNK_WORK, _UNINTERRUPTED_WORK / max_iter)
    )


def _step(
    context: tuple[Rows, Mixture, Penalty, bool],
    point: Floats,
    leap: bool,
    successor: Floats,
    movement: Floats,
) -> tuple[float, float]:
    """`em_step` as `ascend` calls it."""
    rows, like, penalty, accelerate = context
    if leap and not (point[: like.n_components] > 0).all():
        return np.nan, np.nan
    mixture = _unflattened(point, like)
    if leap and any(mixture.components.faults(mixture.components.parameters)):
        return np.nan, np.nan
    if penalty.least_spreads is not None:
        mixture = replace(mixture, components=widened(mixture.components, penalty))
    step = em_step(rows, mixture, penalty)
    successor[:] = _flattened(step.successor)
    if accelerate:
        roots = np.sqrt(mixture.weights)[:, None]
        moved = roots * step.successor.components.deviations(mixture.components)
        movement[:] = np.hstack(
            [2 * (np.sqrt(step.successor.weights)[:, None] - roots), moved]
        ).flat
    return step.log_likelihood, step.objective


def _flattened(mixture: Mixture) -> Floats:
    return np.concatenate([mixture.weights, *mixture.components.parameters.values()], axis=None)


def _unflattened(point: Floats, like: Mixture) -> Mixture:
    parameters, start = {}, like.n_components
    for name, values in like.components.parameters.items():
        parameters[name] = point[start : start + values.size].reshape(values.shape)
        start += values.size
    components = like.components.unchecked(**parameters)
    return Mixture.from_masses(point[: like.n_components], components, like.background)
