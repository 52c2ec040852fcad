"""Checks on what users pass in, each with a message that names the cause and the remedy."""

import math
import numbers
import sys
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixquorum import limits
from mixquorum.arrays import Floats, Seed
from mixquorum.errors import CellError, InputError


def name_key(name: str) -> str:
    """What is left of a column name once spacing, letter case and Unicode form are set aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def printable(text: object) -> str:
    """Text from outside with its control characters spelled out, so that it stays text."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def listing(names: Sequence[object], most: int = 6) -> str:
    """The first few names, for a message."""
    texts = map(printable, names[:most])
    shown = ", ".join(text if len(text) <= 80 else f"{text[:50]}...{text[-27:]}" for text in texts)
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def column_label(columns: Sequence[str] | None, index: int) -> str:
    """A column, for a message. A bare index would be misread, as `--ignore` counts from 1."""
    if columns:
        return repr(columns[index])
    place = index + 1
    suffix = "th" if place % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(place % 10)
    return f"{index} (the {place}{suffix or 'th'})"


def column_names(table: object) -> tuple[str, ...] | None:
    """The names of a data frame's columns, or None for anything without names in text."""
    names = list(getattr(table, "column_names", None) or getattr(table, "columns", ()))
    return tuple(names) if names and all(isinstance(name, str) for name in names) else None


def check_columns(columns: Sequence[str] | None, n_features: int) -> tuple[str, ...] | None:
    """Column names as a tuple, one for each column and each different."""
    if columns is None:
        return None
    names = tuple(columns)
    if len(names) != n_features or not all(isinstance(name, str) for name in names):
        raise InputError(f"Expected {n_features} column names as text, got {listing(names)}.")
    if any(len(name) > limits.MAX_NAME_LENGTH for name in names):
        raise InputError(f"Shorten the column names to {limits.MAX_NAME_LENGTH} characters.")
    if len({name_key(name) for name in names}) < n_features:
        raise InputError(
            f"Two columns have the same name, apart from spaces and case: {listing(names)}. "
            "Rename one."
        )
    return tuple(map(str, names))


def column_order(have: Sequence[str], want: Sequence[str]) -> list[int]:
    """Where each wanted column stands among those at hand, matched by name."""
    position = {name_key(name): index for index, name in enumerate(have)}
    missing = [name for name in want if name_key(name) not in position]
    if missing:
        raise InputError(
            f"The columns {listing(missing)} are missing; there are {listing(have)}. "
            "Columns are matched by name, so add or rename them."
        )
    return [position[name_key(name)] for name in want]


def check_count(name: str, value: object, most: int, least: int = 1) -> int:
    """A whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least:,} and {most:,}, got {value}.")
    return int(value)


def check_number(name: str, value: object, least: float, below: float = math.inf) -> float:
    """A real number from `least` up to, but not including, `below`."""
    if not (isinstance(value, numbers.Real) and least <= float(value) < below):
        upper = "" if below == math.inf else f" and below {below:g}"
        raise InputError(f"{name} must be a number of at least {least:g}{upper}, got {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def check_seed(random_state: Seed) -> np.random.Generator:
    """A generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be an integer from 0, a Generator or None; got {random_state!r}."
        ) from None


def with_nan(values: Any) -> Any:
    """Values with NaN for the gaps that NumPy would misread or refuse: masked cells and `pd.NA`."""
    if type(values).__name__ == "MaskedArray":  # numpy.ma is slow to import
        return values.astype(np.float64).filled(np.nan)
    if (pandas := sys.modules.get("pandas")) is None:
        return values
    if isinstance(values, pandas.DataFrame | pandas.Series):
        if all(isinstance(t, np.dtype) and t.kind != "O" for t in np.ravel(values.dtypes)):
            return values
        gaps = values.isna()
        return values.astype(object).mask(gaps, np.nan) if gaps.any(axis=None) else values
    cells = np.asarray(values) if isinstance(values, list | tuple) else values
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        return np.where(pandas.isna(cells), np.nan, cells)
    return values


def as_floats(name: str, values: Any) -> Floats:
    """Real numbers as float64, without a copy where they already are."""
    try:
        array = np.asarray(with_nan(values))
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {printable(error)}.") from None


def name_text_column(table: Any) -> None:
    """Raise for the first column of a data frame that does not hold numbers, if there is one."""
    for name in column_names(table) or ():
        as_numbers(repr(name), table[name])


def as_numbers(label: str, column: Any) -> Floats:
    """One column as float64, or an error with both remedies."""
    try:
        return as_floats(f"Column {label}", column)
    except InputError as error:
        raise InputError(
            f"{error} If it holds categories, name it in categorical=; otherwise convert it or "
            "leave it out."
        ) from None


def check_rows(rows: Any, columns: Sequence[str] | None = None) -> Floats:
    """A table as float64 in C order, shape (n, d). A cell is finite, or NaN if it is missing."""
    columns = columns or column_names(rows)
    try:
        array = as_floats("The rows", rows)
    except InputError:
        name_text_column(rows)
        raise
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(
            f"Expected rows of shape (n_samples, n_features), got {array.shape}. "
            "For a single column, use rows.reshape(-1, 1)."
        )
    if array.shape[1] > limits.MAX_FEATURES:
        raise InputError(
            f"The rows have {array.shape[1]:,} columns and the limit is {limits.MAX_FEATURES:,}. "
            "Select or project the columns first, or transpose the table if it lies on its side."
        )
    array = np.ascontiguousarray(array)
    _check_magnitudes(array, columns)
    return array


def _check_magnitudes(rows: Floats, columns: Sequence[str] | None) -> None:
    flat = rows.reshape(-1)
    with np.errstate(all="ignore"):
        # One pass and no copy settles the usual case; a NaN fails the comparison.
        if flat @ flat <= limits.MAX_MAGNITUDE**2:
            return
    unusable = (rows > limits.MAX_MAGNITUDE) | (rows < -limits.MAX_MAGNITUDE)
    if unusable.any():
        row, column = divmod(int(unusable.argmax()), rows.shape[1])
        value = rows[row, column]
        problem = (
            f"{value:g} is beyond the limit of {limits.MAX_MAGNITUDE:g}. Rescale the column"
            if np.isfinite(value)
            else "infinity is not a usable value. Mend it, mark it as missing with NaN,"
        )
        raise CellError(row, columns[column] if columns else column, f"{problem} or drop the row.")


def check_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> Floats | None:
    """Weights as counts of rows. Weights that average below one are scaled to average one."""
    if sample_weight is None:
        return None
    weights = as_floats("sample_weight", sample_weight)
    if weights.shape != (n_rows,):
        raise InputError(
            f"sample_weight needs one number for each of the {n_rows} rows, "
            f"got shape {weights.shape}."
        )
    unusable = ~((weights >= 0) & (weights <= limits.MAX_ROWS))
    if unusable.any():
        row = int(unusable.argmax())
        raise CellError(
            row, "sample_weight", f"{weights[row]:g} is not between 0 and {limits.MAX_ROWS:g}."
        )
    if not weights.any():
        raise InputError("Every sample weight is zero. Give at least one row a positive weight.")
    shortfall = np.count_nonzero(weights) / weights.sum()
    return np.ascontiguousarray(weights * shortfall if shortfall > 1 else weights)
