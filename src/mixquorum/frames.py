"""Columns of a data frame, found by name in the same way everywhere."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixquorum.checks import column_names, column_order, listing, name_key
from mixquorum.errors import InputError


def names_of(table: Any) -> list[Any]:
    """The labels of a table's columns, which in pandas need not be text."""
    return list(column_names(table) or getattr(table, "columns", ()))


def take_columns(table: Any, *wanted: Any) -> tuple[Any, ...]:
    """The table less the columns that are named in `wanted`, then the values for each of those."""
    names = [name for name in wanted if isinstance(name, str)]
    have = names_of(table)
    if absent := [name for name in names if name not in have]:
        known = f"The columns are {listing(have)}." if have else "Give an array of values."
        raise InputError(f"There is no column {absent[0]!r} of sites or weights. {known}")
    rest = _select(table, [name for name in have if name not in names]) if names else table
    return rest, *(table[name] if isinstance(name, str) else name for name in wanted)


def by_name(table: Any, columns: tuple[str, ...] | None) -> Any:
    """These columns of a table, in this order. One without names is taken as it is."""
    have = column_names(table)
    if not (have and columns):
        return table
    counts, wanted = Counter(map(name_key, have)), set(map(name_key, columns))
    if twins := [repr(c) for c in have if name_key(c) in wanted and counts[name_key(c)] > 1]:
        raise InputError(
            f"The columns {listing(twins)} have one name, apart from spaces and case. "
            "Rename or drop those that are not the model's."
        )
    return _select(table, [have[position] for position in column_order(have, columns)])


def with_columns(table: Any, optional: Sequence[str]) -> Any:
    """The table with an empty column for each of these that it lacks, if it names its columns."""
    have = set(map(name_key, column_names(table) or ()))
    absent = [name for name in optional if name_key(name) not in have] if have else []
    for name in absent:
        empty = np.full(len(table), np.nan)
        if is_arrow(table):
            table = table.append_column(name, [empty])
        else:  # pandas, or Polars
            add = table.assign if hasattr(table, "assign") else table.with_columns
            table = add(**{name: empty})
    return table


def is_arrow(table: Any) -> bool:
    """Is this a PyArrow table?"""
    return hasattr(type(table), "column_names")


def _select(table: Any, names: list[Any]) -> Any:
    return table.select(names) if is_arrow(table) else table[names]
