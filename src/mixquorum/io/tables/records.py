"""Rows of cells from text files and sheets, and the rules for a table's body."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mixquorum.errors import InputError
from mixquorum.io.tables.source import Notes, quoted
from mixquorum.io.wording import counted

_FOOTER = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|totale|totaal|suma|somme|итого|合计|合計"
    r"|mean|average|```):?",
    re.IGNORECASE,
)


class Record(NamedTuple):
    """One row of cells, and the line or row of the file on which it starts."""

    line: int
    cells: Sequence[Any]

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := str(cell).strip())]

    @property
    def is_empty(self) -> bool:
        return not any(str(cell).strip() for cell in self.cells)

    def __str__(self) -> str:
        return quoted(" ".join(self.filled))


class Body:
    """Turns the records under a heading into rows of its width."""

    def __init__(self, width: int, unit: str, notes: Notes) -> None:
        self._width = width
        self._unit = unit
        self._notes = notes
        self._empty_lines = 0
        self._first_empty = 0

    def rows(self, records: list[Record], *, is_last: bool) -> list[Record]:
        rows = [record for record in records if not record.is_empty]
        while is_last and rows and _is_footer(rows):
            footer = rows.pop()
            self._notes.add(f"skipped {self._unit} {footer.line} ({footer}), below the table.")
        end = (rows[-1].line if rows else 0) if is_last else float("inf")
        empty = [record.line for record in records if record.line < end and record.is_empty]
        self._empty_lines += len(empty)
        self._first_empty = self._first_empty or min(empty, default=0)
        if is_last and self._empty_lines:
            self._notes.add(
                f"skipped {counted(self._empty_lines, f'empty {self._unit}')}, "
                f"the first at {self._unit} {self._first_empty}."
            )
        return list(self._fitted(rows))

    def _fitted(self, rows: list[Record]) -> Iterator[Record]:
        for row in rows:
            if len(row.cells) == self._width:
                yield row
            elif len(row.cells) > self._width and Record(0, row.cells[self._width :]).is_empty:
                yield Record(row.line, row.cells[: self._width])
            else:
                advice = " Check --delimiter, and put quotes around cells that contain it."
                raise InputError(
                    f"{self._unit} {row.line} ({row}) has {counted(len(row.cells), 'cell')}, but "
                    f"the table has {counted(self._width, 'column')}. Mend it or, if the table "
                    f"starts further down, pass --skip-rows.{advice * (self._unit == 'line')}"
                )


def _is_footer(rows: list[Record]) -> bool:
    """Is the last row a total? Its label must stand nowhere else, or it is a category."""
    label = rows[-1].filled[0]
    if not _FOOTER.fullmatch(label):
        return False
    return len(rows) > 1 and not any(label in row.filled for row in rows[:-1])
