"""The reasons for which Quorum does not trust its own answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from mixquorum.aggregation.pool import Pool
from mixquorum.arrays import Ints
from mixquorum.findings import Finding, Kind
from mixquorum.mixture import Mixture

_MOST_ECHOES = 0.1  # the share of the sites that may send a component twice


def missing(
    mixture: Mixture, agreed: Sequence[bool], support: Ints, quorum: int, pool: Pool
) -> Iterator[Finding]:
    """Fewer than K groups have a quorum."""
    weak = [k for k, agrees in enumerate(agreed) if not agrees or support[k] < quorum]
    settled = len(agreed) - len(weak)
    if settled < pool.n_components:
        details = _counts(pool) | {"quorum": quorum, "places": _places(mixture, weak)}
        only = weak[0] if len(weak) == 1 else None
        yield Finding(Kind.NO_AGREEMENT, component=only, size=float(settled), details=details)


def rivals(everything: Mixture, support: Ints, pool: Pool) -> Iterator[Finding]:
    """More than K groups have a quorum."""
    if (count := everything.n_components) > pool.n_components:
        groups = {"places": _places(everything, range(count)), "supports": support.tolist()}
        yield Finding(Kind.RIVAL_GROUPS, size=float(count), details=_counts(pool) | groups)


def crowded(echoes: Ints, pool: Pool) -> Iterator[Finding]:
    """Many sites sent two components for one group, so a fake may have displaced the real one."""
    for k in np.flatnonzero(echoes > max(_MOST_ECHOES * pool.n_sites, 1)).tolist():
        yield Finding(Kind.SENT_TWICE, component=k, size=float(echoes[k]), details=_counts(pool))


def _counts(pool: Pool) -> dict[str, object]:
    return {"n_sites": pool.n_sites, "n_components": pool.n_components}


def _places(groups: Mixture, indices: Sequence[int]) -> list[list[float]]:
    """Where some groups lie in the first few columns."""
    means = groups.components.column_moments()[0]
    return [means[k, :3].tolist() for k in indices]
