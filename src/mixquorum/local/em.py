"""The paper's penalized EM, with safeguarded Anderson acceleration."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.families import Penalty
from mixquorum.local.passes import Rows
from mixquorum.mixture import Mixture, blend

_MEMORY = 6  # EM steps from which the next point is extrapolated


class Step(NamedTuple):
    """One pass: a mixture, how good it is per row, and where EM goes from it."""

    mixture: Mixture
    log_likelihood: float
    objective: float
    successor: Mixture


def em_step(rows: Rows, mixture: Mixture, penalty: Penalty) -> Step:
    """The E-step and the M-step."""
    tally = rows.tally(mixture)
    objective = tally.log_likelihood - mixture.components.penalty_value(penalty)
    successor = Mixture.from_masses(tally.counts, mixture.components.maximize(tally, penalty))
    return Step(mixture, tally.log_likelihood / rows.total, objective / rows.total, successor)


def run_em(
    rows: Rows, start: Mixture, penalty: Penalty, *, tol: float, max_iter: int, accelerate: bool
) -> tuple[Step, bool]:
    """The last step of at most `max_iter` passes, and whether the gain per row fell below `tol`."""
    step = em_step(rows, start, penalty)
    history: deque[tuple[Floats, Mixture]] = deque(maxlen=_MEMORY)
    for _ in range(max_iter - 1):
        if accelerate:
            history.append((_movement(step), step.successor))
        leap = _extrapolate(history)
        trial = em_step(rows, leap or step.successor, penalty)
        if leap and not trial.objective >= step.objective:
            history.clear()
            continue
        gain, step = trial.objective - step.objective, trial
        if abs(gain) < tol:
            if not leap:
                return step, True
            history.clear()  # A short leap proves nothing: a plain step has the last word.
    return step, False


def _movement(step: Step) -> Floats:
    """An EM step in coordinates that are free of units."""
    before, after = step.mixture, step.successor
    roots = np.sqrt(before.weights)
    moved = roots[:, None] * after.components.deviations(before.components)
    return np.append(moved, 2 * (np.sqrt(after.weights) - roots))


def _extrapolate(history: Sequence[tuple[Floats, Mixture]]) -> Mixture | None:
    """The combination of recent successors whose steps most nearly cancel (Anderson, 1965)."""
    if len(history) < 2:
        return None
    movements, successors = zip(*history, strict=True)
    differences = np.array(movements[:-1]) - movements[-1]
    earlier = np.linalg.lstsq(differences.T, -movements[-1], rcond=1e-8)[0]
    return blend(successors, np.append(earlier, 1 - earlier.sum()))
