"""Rows judged by their own site's mixture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.errors import InputError
from mixquorum.mixture import Mixture


def by_site(
    operation: str, population: Mixture, own: Mapping[str, Mixture], rows: Any, groups: Any
) -> Any:
    """A `Mixture` method's result, with each row under the mixture of its site in `groups`.

    An unknown site gets the population's. Probabilities have a column for every component of any
    site's mixture.
    """
    result = getattr(population, operation)(rows)
    if groups is None:
        return result
    sites = np.asarray(groups)
    if sites.shape not in ((), (len(result),)):
        raise InputError(
            f"groups needs one site for each of the {len(result)} rows, or one for them all; "
            f"got shape {sites.shape}."
        )
    if result.ndim == 2:
        result = _widened(result, max(m.n_components for m in (population, *own.values())))
    sites = np.broadcast_to(sites.astype(str) if sites.dtype == object else sites, len(result))
    names, codes = np.unique(sites, return_inverse=True)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    table = rows if hasattr(rows, "take") else np.asarray(rows)
    for name, chosen in zip(map(str, names), members, strict=False):
        if name in own:
            some = table[chosen] if isinstance(table, np.ndarray) else table.take(chosen)
            part = getattr(own[name], operation)(some)
            result[chosen] = _widened(part, result.shape[1]) if result.ndim == 2 else part
    return result


def _widened(probabilities: Floats, width: int) -> Floats:
    return np.pad(probabilities, ((0, 0), (0, width - probabilities.shape[1])))
