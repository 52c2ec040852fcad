"""Which candidates go on, how far each steps, and when to stop."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mixquorum.mixture import Mixture, blend
from mixquorum.rounds.model import Candidate
from mixquorum.rounds.scoring import typical_gain
from mixquorum.rounds.update import Update

PATIENCE = 2  # rounds without a gain after which a candidate is finished
_HALVINGS = (3, 7, 12, 17)  # the rounds after which the field is halved, down to one
_MOST_MOMENTUM = 0.8
_ALIKE = 4.0  # sites whose scatter is within this many times sampling noise hold one population


def advance(
    candidate: Candidate, update: Update, names: Sequence[str], n_parameters: int
) -> Candidate:
    """The candidate after one round: its EM update, carried on by Nesterov's momentum."""
    scores = {
        n: float(s) for n, s in zip(names, update.returns.scores, strict=True) if np.isfinite(s)
    }
    # Sampling error alone costs n_parameters / 2 in all; a small part of that is not worth a round.
    enough = min(0.005 * n_parameters / update.n_rows, 1e-3)
    gained = typical_gain(scores, candidate.record, update.scatter <= _ALIKE) > max(enough, 1e-7)
    record, stalls = (scores, 0) if gained else (candidate.record, candidate.stalls + 1)
    streak, leap = 0, None
    if (
        candidate.previous
        and gained
        and _same_way(candidate.previous, candidate.mixture, update.mixture)
    ):
        streak = candidate.streak + 1
        momentum = min(streak / (streak + 2), _MOST_MOMENTUM)
        pair = [candidate.previous, update.mixture]
        # Halfway to the edge of what is valid is as far as momentum may go.
        if blend(pair, [-2 * momentum, 1 + 2 * momentum]):
            leap = blend(pair, [-momentum, 1 + momentum])
    return Candidate(leap or update.mixture, update.mixture, streak, record, stalls)


def survivors(ranked: Sequence[Candidate], n_rounds: int) -> tuple[Candidate, ...]:
    """The candidates, best first, that are worth another round: successive halving."""
    halvings = sum(n_rounds >= due for due in _HALVINGS)
    most = 2 ** (len(_HALVINGS) - halvings) if halvings else len(ranked)
    kept: list[Candidate] = [ranked[0]]
    per_size = Counter([ranked[0].mixture.n_components])
    several_sizes = len({candidate.mixture.n_components for candidate in ranked}) > 1
    for candidate in ranked[1:]:
        size = candidate.mixture.n_components
        crowded = several_sizes and halvings and per_size[size] >= 2
        finished = candidate.stalls >= PATIENCE
        if not (crowded or finished or any(_merged(candidate.mixture, c.mixture) for c in kept)):
            kept.append(candidate)
            per_size[size] += 1
    return tuple(kept[:most])


def _same_way(before: Mixture, sent: Mixture, after: Mixture) -> bool:
    """Does the newest step go on in the direction of travel (O'Donoghue and Candes, 2015)?"""
    step = after.components.deviations(sent.components)
    travel = step - before.components.deviations(sent.components)
    return bool(sent.weights @ (step * travel).sum(axis=1) > 0)


def _merged(first: Mixture, second: Mixture) -> bool:
    """Have two candidates come so close that they will reach the same optimum?"""
    if first.n_components != second.n_components:
        return False
    divergences = first.components.kl(second.components)
    one_to_one = len(set(divergences.argmin(axis=1))) == first.n_components
    return one_to_one and bool(divergences.min(axis=1).max() < 0.02)
