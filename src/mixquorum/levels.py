"""Categories: their labels, and the floats that stand for them among a site's numbers.

A label's code depends on the label alone. So rows from any file, batch or site can be put together
as they are, and a list of labels is needed only to name them.
"""

import hashlib
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from mixquorum import limits
from mixquorum.arrays import Floats
from mixquorum.checks import column_label
from mixquorum.errors import InputError

Labels: TypeAlias = tuple[str, ...]
Levels: TypeAlias = tuple[Labels | None, ...]  # for each column; None where it holds numbers

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_WORDS = {"": None, "nan": None, "true": "1", "false": "0"}
_TEXT_CODES = 2.0**100  # from here to twice as much: beyond any numbering, within MAX_MAGNITUDE


def label_of(value: Any) -> str | None:
    """The one spelling of a cell's label, or None for an empty cell. 1, 1.0 and "1" give "1"."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str | numbers.Number) and str(value) in ("None", "<NA>", "NaT"):
        return None
    text = unicodedata.normalize("NFC", str(value).encode(errors="replace").decode()).strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = _number(text)
    return text if number is None else repr(number).removesuffix(".0")


def _number(text: str) -> float | None:
    """The number that text spells, unless a float would merge it with its neighbours."""
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text) + 0.0
    too_long = text.lstrip("+-").isdigit() and abs(number) >= 2**53
    return None if too_long or abs(number) > limits.MAX_MAGNITUDE else number


def code_of(label: str | None) -> float:
    """A label's code: the number itself, or for text a 52-bit hash. NaN for no label."""
    if label is None:
        return np.nan
    if (number := _number(label)) is not None:
        return number
    bits = int.from_bytes(hashlib.sha256(label.encode()).digest()[:7]) >> 4
    return _TEXT_CODES * (1 + bits / 2**52)


def codes_of(labels: Iterable[str | None]) -> Floats:
    """The code of each label."""
    return np.array([code_of(label) for label in labels], dtype=np.float64)


def value_of(label: str) -> str | int | float:
    """A label as a user would write it in Python."""
    number = _number(label)
    return label if number is None else int(number) if number.is_integer() else number


def in_order(labels: Iterable[str | None]) -> Labels:
    """Distinct labels: the numbers by value, and then the others by their spelling."""

    def key(label: str) -> tuple[float, str]:
        number = _number(label)
        return np.inf if number is None else number, label

    return tuple(sorted({label for label in labels if label is not None}, key=key))


def united(first: Levels | None, second: Levels | None) -> Levels | None:
    """The labels of two tables whose columns are in one order, and of the same kinds."""
    if first is None or second is None or first == second:
        return first or second
    pairs = zip(first, second, strict=True)
    return tuple(None if a is None else tuple(dict.fromkeys(a + (b or ()))) for a, b in pairs)


def seen_in(rows: Floats, levels: Levels, least: int = 1) -> Levels:
    """The labels that at least `least` of the rows hold."""

    def seen(column: Floats, labels: Labels) -> Labels:
        codes, counts = np.unique(column, return_counts=True)
        return in_order(map(_by_code(labels).get, codes[counts >= least].tolist()))

    return tuple(labels and seen(rows[:, j], labels) for j, labels in enumerate(levels))


@lru_cache(maxsize=32)  # the sites of one table all look up the same labels
def _by_code(labels: Labels) -> dict[float, str]:
    return {code_of(label): label for label in in_order(labels)}


def taken(levels: Levels | None, columns: Iterable[int]) -> Levels | None:
    """The levels of some columns, or None if they all hold numbers."""
    chosen = tuple(levels[j] for j in columns) if levels else ()
    return chosen if any(labels is not None for labels in chosen) else None


def numeric_columns(levels: Levels) -> list[int]:
    """The columns that hold numbers."""
    return [j for j, labels in enumerate(levels) if labels is None]


def check_levels(levels: Levels, columns: Sequence[str] | None = None) -> None:
    """Refuse labels beyond the limits, and any that `label_of` would not have given."""
    for j, labels in enumerate(levels):
        if labels and len(labels) > limits.MAX_LEVELS:
            raise InputError(
                f"Column {column_label(columns, j)} has {len(labels):,} categories, and the limit "
                f"is {limits.MAX_LEVELS}. Merge the rare ones, or leave the column out."
            )
    if (total := sum(len(labels or ()) for labels in levels)) > limits.MAX_TOTAL_LEVELS:
        raise InputError(
            f"The columns have {total:,} categories in all, and the limit is "
            f"{limits.MAX_TOTAL_LEVELS:,}. Merge the rare ones, or leave some columns out."
        )
    for j, labels in enumerate(levels):
        if labels and max(map(len, labels)) > limits.MAX_NAME_LENGTH:
            raise InputError(
                f"Shorten the labels in column {column_label(columns, j)} to "
                f"{limits.MAX_NAME_LENGTH} characters."
            )
        if labels and len(set(codes_of(labels))) < len(labels):
            raise InputError(f"Column {column_label(columns, j)} lists one category twice.")
