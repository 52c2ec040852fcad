"""Tables in memory whose columns hold labels: to codes, and back."""

import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from mixquorum.arrays import Bools, Floats
from mixquorum.checks import as_numbers, column_label, column_names, listing, name_key
from mixquorum.errors import InputError, MixquorumWarning
from mixquorum.levels import Labels, Levels, code_of, codes_of, in_order, label_of, value_of

# The columns of categories, by name or by position from 0.
Declared: TypeAlias = tuple[str | int, ...] | Literal["all"]


def check_declared(categorical: Any) -> tuple[str | int, ...]:
    """The argument `categorical` as a tuple of names and positions."""
    if categorical is None:
        return ()
    single = isinstance(categorical, str) or not isinstance(categorical, Collection)
    given = [categorical] if single else list(categorical)
    if given and all(isinstance(entry, bool | np.bool_) for entry in given):
        return tuple(np.flatnonzero(given).tolist())
    for entry in given:
        if not isinstance(entry, str | numbers.Integral):
            raise InputError(f"categorical takes columns' names or positions, got {entry!r}.")
    return tuple(str(entry) if isinstance(entry, str) else int(entry) for entry in given)


def declared_by(levels: Levels | None, columns: Sequence[str] | None = None) -> Declared:
    """A model's columns of categories."""
    return tuple(
        columns[j] if columns else j for j, own in enumerate(levels or ()) if own is not None
    )


def positions(declared: Declared, columns: Sequence[str] | None, width: int) -> set[int]:
    """Where the declared columns stand."""
    if declared == "all":
        return set(range(width))
    places: dict[str | int, int] = {j: j % width for j in range(-width, width)}
    places |= {name_key(name): j for j, name in enumerate(columns or ())}
    keys = {entry: name_key(entry) if isinstance(entry, str) else entry for entry in declared}
    if absent := [repr(entry) for entry, key in keys.items() if key not in places]:
        known = f"are {listing(columns)}" if columns else f"go by position, from 0 to {width - 1}"
        raise InputError(
            f"There is no column {listing(absent)} to take as categorical. The columns {known}."
        )
    return {places[key] for key in keys.values()}


def holds_labels(table: Any, declared: Declared) -> bool:
    """Would `encoded` find a column of categories?"""
    return bool(declared or _typed(table))


def encoded(
    table: Any, declared: Declared, columns: Sequence[str] | None = None, *, by_type: bool = True
) -> tuple[Any, Levels | None]:
    """A table as floats with a code for each label, and its levels. Or as it is, if it has none.

    With `by_type`, a pandas or Arrow categorical of text holds labels without being declared.
    """
    typed = _typed(table) if by_type else set()
    if not (declared or typed):
        return table, None
    cells, names = _columns(table), columns or column_names(table)
    if not cells:
        return table, None  # for the usual checks to refuse
    chosen = typed | positions(declared, names, len(cells))
    rows = np.empty((len(cells[0]), len(cells)))
    levels: list[Labels | None] = [None] * len(cells)
    for j, column in enumerate(cells):
        if j in chosen:
            rows[:, j], levels[j] = coded(column)
        else:
            rows[:, j] = as_numbers(column_label(names, j), column)
    return rows, tuple(levels)


def as_model_reads(table: Any, levels: Levels | None, columns: Sequence[str] | None = None) -> Any:
    """A table in a model's order of columns, as its codes. An unknown label becomes a gap."""
    if levels is None:
        return table
    rows, own = table, None
    if not (type(table) is np.ndarray and table.dtype == np.float64):
        cells = _columns(table)
        if len(cells) == len(levels):
            rows, own = encoded(table, declared_by(levels), columns, by_type=False)
    if np.shape(rows)[1:] != (len(levels),):
        return table  # for the usual checks to refuse
    known, notes = known_only(rows, own, levels, columns or column_names(table))
    for note in notes:
        warnings.warn(note, MixquorumWarning, stacklevel=4)
    return known


def known_only(
    rows: Floats, own: Levels | None, levels: Levels | None, columns: Sequence[str] | None
) -> tuple[Floats, list[str]]:
    """Rows with NaN for each label that `levels` lack, and a note for each column that had any.

    `own` names the rows' codes. Without it they are taken for the numbers that they are.
    """
    known, notes = rows, []
    for j, labels in enumerate(levels or ()):
        column = rows[:, j]
        if labels is None or not (strange := _is_strange(column, labels)).any():
            continue
        known = rows.copy() if known is rows else known
        known[strange, j] = np.nan
        codes = np.unique(column[strange])
        found = codes.tolist() if own is None else labels_for(codes, own[j] or ())
        shown = listing([repr(label) for label in in_order(map(label_of, found))])
        notes.append(
            f"Column {column_label(columns, j)} holds {shown}, which the model has no category "
            "for. Such cells are treated as missing."
        )
    return known, notes


def with_unknown(table: Any, filled: Floats, levels: Levels | None) -> Floats:
    """Rows made from a table, with its labels that `levels` lack put back: they were no gaps."""
    for j, column in enumerate(_columns(table) if levels else ()):
        labels = levels[j] if levels else None
        if labels is not None and (strange := _is_strange(coded(column)[0], labels)).any():
            cells = np.asarray(column)[strange]
            filled = filled.astype(object if cells.dtype.kind not in "fiu" else filled.dtype)
            filled[strange, j] = cells
    return filled


def _is_strange(column: Floats, labels: Labels) -> Bools:
    return ~(np.isin(column, codes_of(labels)) | np.isnan(column))


def coded(column: Any, spell: Callable[[Any], str | None] = label_of) -> tuple[Floats, Labels]:
    """The code of each cell, and the labels that occur."""
    values, indices = _distinct(column)
    labels = [spell(value) for value in values]
    return codes_of([*labels, None])[indices], in_order(labels)


def decoded(rows: Floats, levels: Levels | None) -> Floats:
    """Rows with labels in place of their codes: an array of objects, if any label is text."""
    texts = {j: own for j, own in enumerate(levels or ()) if own and str in _types(own)}
    table = rows.astype(object) if texts else rows
    for j, labels in texts.items():
        table[:, j] = labels_for(rows[:, j], labels)
    return table


def labels_for(codes: Floats, labels: Labels) -> Any:
    """An array of objects with the label of each code, or None where there is none."""
    named = {code_of(label): value_of(label) for label in labels}
    distinct, indices = np.unique(codes, return_inverse=True)
    return np.array([named.get(code) for code in distinct.tolist()], dtype=object)[indices]


def _types(labels: Labels) -> set[type]:
    return {type(value_of(label)) for label in labels}


def _is_arrow(table: Any) -> bool:
    return hasattr(type(table), "column_names")


def _columns(table: Any) -> list[Any]:
    """Each column in the type that it came in. Nothing, if this is no table."""
    if _is_arrow(table):
        return list(table.columns)
    if getattr(table, "ndim", 0) == 2 and hasattr(table, "iloc"):
        return [column for _, column in table.items()]
    if names := column_names(table):
        return [table[name] for name in names]
    if type(table).__name__ == "MaskedArray":
        table = np.where(np.ma.getmaskarray(table), None, table.data)
    array = np.asarray(table, dtype=object if isinstance(table, list | tuple) else None)
    return list(array.T) if array.ndim == 2 else []


def _typed(table: Any) -> set[int]:
    """The categorical columns of text. One whose categories are all numbers is fitted as those."""
    if _is_arrow(table):
        columns = {j: c for j, c in enumerate(table.columns) if hasattr(c.type, "index_type")}
        found = {j: _distinct(column)[0] for j, column in columns.items()}
    elif hasattr(table, "iloc") and table.ndim == 2:
        found = {j: t.categories for j, t in enumerate(table.dtypes) if hasattr(t, "categories")}
    else:
        return set()
    return {j for j, values in found.items() if not len(values) or any(map(_is_text, values))}


def _is_text(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return True
    return False


def _distinct(column: Any) -> tuple[Sequence[Any], Any]:
    """A column's distinct values, and for each cell the index of its own, or -1."""
    if hasattr(column, "dictionary_encode"):
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        if hasattr(whole.type, "index_type"):
            whole = whole.dictionary_decode()  # its dictionary may list labels that no cell holds
        found = whole.dictionary_encode()
        values = found.dictionary.to_numpy(zero_copy_only=False)
        return values, found.indices.fill_null(-1).to_numpy()
    if hasattr(column, "factorize"):
        indices, values = column.factorize()
        return np.asarray(values), indices  # type: ignore[return-value]
    array = np.asarray(column)
    if array.dtype != object:
        return np.unique(array, return_inverse=True)  # type: ignore[return-value]
    if (pandas := sys.modules.get("pandas")) is not None:
        indices, values = pandas.factorize(array)
        return values, indices
    places: dict[Any, int] = {}
    indices = np.array([places.setdefault(cell, len(places)) for cell in array], np.intp)
    return list(places), indices
