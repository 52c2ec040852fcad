"""The reasons for which Quorum does not trust its own answer, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from mixquorum.aggregation.pool import Pool
from mixquorum.arrays import Ints
from mixquorum.checks import listing
from mixquorum.mixture import Mixture

_MOST_ECHOES = 0.1  # the share of the sites that may send a component twice


def missing(
    mixture: Mixture, agreed: Sequence[bool], support: Ints, quorum: int, pool: Pool
) -> Iterator[str]:
    """Fewer than K groups have a quorum."""
    weak = [k for k, agrees in enumerate(agreed) if not agrees or support[k] < quorum]
    settled = len(agreed) - len(weak)
    if settled < pool.n_components:
        guesses = f" These are guesses: {_named(mixture, mixture, weak)}." if weak else ""
        yield (
            f"Only {settled} of {pool.n_components} components are agreed on by {quorum} of the "
            f"{pool.n_sites} sites.{guesses} If the sites found different local optima, run more "
            "rounds (--max-rounds). If K is too large, try a smaller one or -k auto. If few sites "
            "hold a component, lower min_support (--min-support)."
        )


def rivals(mixture: Mixture, everything: Mixture, support: Ints, pool: Pool) -> Iterator[str]:
    """More than K groups have a quorum."""
    if everything.n_components > mixture.n_components:
        groups = [
            f"{_named(mixture, everything, [k])} from {count} sites"
            for k, count in enumerate(support)
        ]
        yield (
            f"{len(groups)} groups have a quorum of the {pool.n_sites} sites but K is "
            f"{mixture.n_components}, so the messages fit more than one answer. The rival groups: "
            f"{'; '.join(groups)}. Those with the most sites were used, and one may be a fake. "
            "More rounds (--max-rounds) let the sites test them on their rows; if all are real, "
            "raise K."
        )


def crowded(mixture: Mixture, echoes: Ints, pool: Pool) -> Iterator[str]:
    """Many sites sent two components for one group, so a fake may have displaced the real one."""
    doubled = np.flatnonzero(echoes > max(_MOST_ECHOES * pool.n_sites, 1)).tolist()
    if doubled:
        yield (
            f"Up to {echoes.max()} of {pool.n_sites} sites each sent two rival versions of "
            f"{_named(mixture, mixture, doubled)}, so the messages fit more than one answer. More "
            "rounds (--max-rounds) let the sites test it on their rows; or try a smaller K."
        )


def _named(result: Mixture, groups: Mixture, indices: Sequence[int]) -> str:
    """Groups by their number in the finished result, and by where they are."""
    numbers = np.argsort(result.canonical_order())
    means = groups.components.column_moments()[0]
    return listing(
        [
            f"{f'component {numbers[k]}' if k < len(numbers) else 'a group left out'} "
            f"at ({listing([f'{value:.3g}' for value in means[k]], 3)})"
            for k in indices
        ]
    )
