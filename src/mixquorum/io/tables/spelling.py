"""How people spell numbers, dates and "missing". The patterns suit both Python and Arrow."""

import re
from enum import Enum

# In lower case. Spreadsheet errors count as missing: they stand where a value could not be had.
MISSING = frozenset(
    {"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "\\n", "missing"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "+nan", "nat", "nil", "none", "null", "(null)"}
    | {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)

_PLAIN_CHARACTERS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **dict.fromkeys(map(ord, "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"), 32),
    ord("\N{MINUS SIGN}"): ord("-"),
    ord("\N{RIGHT SINGLE QUOTATION MARK}"): ord("'"),
}


def plain(text: str) -> str:
    """`text` without padding, and with ASCII in place of typographic digits, signs and spaces."""
    return (text if text.isascii() else text.translate(_PLAIN_CHARACTERS)).strip()


def thousands_marks(decimal: str) -> str:
    return " '" + ("," if decimal == "." else ".")


def number_pattern(decimal: str) -> str:
    """Matches a whole lower-case number with this decimal mark."""
    grouped = [f"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in thousands_marks(decimal)]
    if decimal == ".":
        grouped.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # Lakh and crore.
    whole = "|".join(["[0-9]+", *grouped])
    digits = f"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"^[+-]?(?:{digits}(?:e[+-]?[0-9]+)?|inf|infinity)$"


_NUMBER = re.compile(f"{number_pattern('.')}|{number_pattern(',')}")
DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?:$|[ T])|\d{1,2}:\d{2}")


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    TEXT = "text"


def kind_of(cell: str) -> Kind:
    """What a cell holds, under either decimal mark."""
    text = plain(cell).lower()
    if text in MISSING:
        return Kind.MISSING
    return Kind.NUMBER if _NUMBER.match(text) else Kind.TEXT


def is_whole(cell: str) -> bool:
    digits = cell.strip().removeprefix("-")
    return digits.isdecimal() and len(digits) <= 20
