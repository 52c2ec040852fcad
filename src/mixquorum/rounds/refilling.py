"""A table with its gaps filled, in the type that it came in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixquorum.checks import column_names, column_order, name_key
from mixquorum.frames import is_arrow, names_of
from mixquorum.labelling import with_unknown
from mixquorum.levels import Labels, Levels, label_of, value_of


def imputable(table: Any, columns: Sequence[str] | None) -> Sequence[str]:
    """The columns that may be added to a table to be predicted: all, provided that it has one."""
    have = set(map(name_key, column_names(table) or ()))
    return columns if columns and have.intersection(map(name_key, columns)) else ()


def refilled(table: Any, values: Any, columns: Sequence[str] | None, levels: Levels | None) -> Any:
    """A copy of a table, with the gaps in the model's `columns` taken from `values`, shape (n, d).

    Other columns, the index and every cell that was present stay as they are.
    """
    names = names_of(table)
    if not names:
        values = with_unknown(table, values, levels)
        single = getattr(table, "dtype", None) == np.float32
        return values.astype(np.float32) if single and values.dtype != object else values
    places: Sequence[int] = range(values.shape[1])
    if columns and all(isinstance(name, str) for name in names):
        places = column_order(names, columns)
    elif columns and set(columns) <= set(names):  # pandas labels that are not text
        places = [names.index(name) for name in columns]
    result = table.copy() if hasattr(table, "iloc") else _as_arrow(table)
    for place, cells, labels in zip(places, values.T, levels or [None] * len(places), strict=True):
        if hasattr(table, "iloc"):
            result.isetitem(place, _series(table.iloc[:, place], cells, labels))
        else:
            result = result.set_column(place, names[place], _array(result[place], cells, labels))
    if is_arrow(table) and result.schema.types != table.schema.types:
        return result.replace_schema_metadata()  # pandas would cast back to the types noted there
    return result if hasattr(table, "iloc") or is_arrow(table) else type(table)(result)


def _as_arrow(table: Any) -> Any:
    import pyarrow as pa

    return table if is_arrow(table) else pa.table(table)


def _series(column: Any, cells: Any, labels: Labels | None) -> Any:
    """The type that comes back depends on the column's type alone, as Dask needs."""
    import pandas as pd

    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "iub":
        return column  # it cannot hold a gap
    if labels is None:
        same = kind.kind == "f"
        return pd.Series(cells.astype(np.float64), column.index, kind if same else np.float64)
    gaps, examples = column.isna().to_numpy(), column.dropna().unique()
    if isinstance(kind, pd.CategoricalDtype):
        known = set(map(label_of, kind.categories))
        column = column.cat.add_categories([value_of(one) for one in labels if one not in known])
        examples = column.cat.categories
    elif isinstance(kind, pd.StringDtype):
        examples = [*labels, *examples]
    elif kind.kind == "b":
        examples = [False, True]
    elif any(isinstance(value_of(label), str) for label in labels):
        column = column.astype(object)  # an empty column is read as floats
    result = column.copy()
    result[gaps] = pd.array(_spelled(cells[gaps], examples), dtype=column.dtype)
    return result


def _array(column: Any, cells: Any, labels: Labels | None) -> Any:
    import pyarrow as pa

    gaps = column.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if not gaps.any():
        return column
    if labels is None:
        kind = column.type if pa.types.is_floating(column.type) else pa.float64()
        return pa.array(cells.astype(np.float64)).cast(kind, safe=False)
    own = np.array(column.to_pylist(), dtype=object)
    examples = [False, True] if pa.types.is_boolean(column.type) else list(set(own[~gaps]))
    if any(isinstance(cell, str) for cell in (*examples, *map(value_of, labels))):
        examples = [*labels, *examples]
    own[gaps] = _spelled(cells[gaps], examples)
    filled = pa.array(own.tolist())
    if pa.types.is_dictionary(column.type):
        return filled.dictionary_encode()
    return filled if gaps.all() else filled.cast(column.type)


def _spelled(cells: Any, examples: Any) -> list[Any]:
    """Labels as the column writes them: True and not 1, "07" and not 7."""
    own = {label_of(example): example for example in examples}
    return [own.get(label_of(cell), cell) for cell in cells]
