"""Excel workbooks (.xlsx): the values that the cells held when they were last saved."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from mixquorum.checks import name_key
from mixquorum.errors import InputError
from mixquorum.io.tables.layout import SAMPLE_ROWS, find_layout
from mixquorum.io.tables.records import Body, Record
from mixquorum.io.tables.source import (
    BLOCK_CELLS,
    Block,
    Column,
    Notes,
    Request,
    Source,
    listed,
    quoted,
)
from mixquorum.io.tables.spelling import Kind, kind_of
from mixquorum.io.tables.table import TableOptions

_MAX_SHEET_ROWS = 2**20


def open_workbook(file: BinaryIO, options: TableOptions, notes: Notes, stack: ExitStack) -> Source:
    import openpyxl

    with _openpyxl_errors():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    rest = _records(_choose_sheet(book.worksheets, options.sheet, notes), options.skip_rows)
    head = list(islice(rest, SAMPLE_ROWS))
    width = max((len(record.cells) for record in head), default=0)
    sample = [Record(r.line, [str(cell) for cell in _padded(r, width).cells]) for r in head]
    heading, start = find_layout(sample, options, "row", notes)

    def blocks(request: Request) -> Iterator[Block]:
        import pyarrow as pa

        body = Body(width, "row", notes)
        records = (_padded(r, width) for r in chain(head, rest) if r.line >= start)
        step = max(SAMPLE_ROWS, BLOCK_CELLS // 4 // width)
        part = list(islice(records, step))
        while part:
            following = list(islice(records, step))
            if len(following) < step:  # A footer is judged beside the rows above it.
                part, following = part + following, []
            if rows := body.rows(part, is_last=not following):
                columns = {j: _numbers([row.cells[j] for row in rows]) for j in request.numeric}
                columns |= {j: pa.array([str(r.cells[j]) for r in rows]) for j in request.text}
                yield Block(columns, np.array([row.line for row in rows]))
            part = following

    return Source(heading, blocks)


@contextmanager
def _openpyxl_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except Exception as error:  # It raises whatever its zip and XML parsers meet.
        raise InputError(
            "this is a damaged workbook or another kind of zip archive. "
            "Unpack it, or save the table again as .xlsx or CSV."
        ) from error


def _choose_sheet(sheets: list[Any], wanted: str | None, notes: Notes) -> Any:
    titles = listed(quoted(sheet.title) for sheet in sheets)
    if wanted is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        known = by_number | {name_key(sheet.title): sheet for sheet in sheets}
        if name_key(wanted) not in known:
            raise InputError(f"there is no sheet {quoted(wanted)}. --sheet takes one of {titles}.")
        return known[name_key(wanted)]
    if len(sheets) == 1:
        return sheets[0]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(tables) != 1:
        raise InputError(f"the table could be on any of {titles}. Choose one with --sheet.")
    notes.add(f"read the sheet {quoted(tables[0].title)}. To read another, pass --sheet.")
    return tables[0]


def _has_table(sheet: Any) -> bool:
    head = islice(_records(sheet, 0), SAMPLE_ROWS)
    return sum(Kind.NUMBER in map(kind_of, record.filled) for record in head) > 1


def _records(sheet: Any, skip_rows: int) -> Iterator[Record]:
    """The sheet's rows, with "" for an empty cell and none at the end of a row."""
    sheet.reset_dimensions()  # Many programs state the wrong size.
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _openpyxl_errors():
            part = list(islice(rows, SAMPLE_ROWS))
        if not part:
            return
        for number, values in part:
            if number > _MAX_SHEET_ROWS:
                raise InputError(f"a sheet has at most {_MAX_SHEET_ROWS:,} rows. Save it as CSV.")
            cells = ["" if value is None else value for value in values]
            while cells and cells[-1] == "":
                cells.pop()
            if number > skip_rows:
                yield Record(number, cells)


def _padded(record: Record, width: int) -> Record:
    return Record(record.line, [*record.cells, *[""] * (width - len(record.cells))])


def _numbers(cells: list[Any]) -> Column:
    import pyarrow as pa

    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        # Through text, which turns an integer past the range of floats into infinity.
        return pa.array([float(str(cell) or "nan") for cell in cells], pa.float64())
    return pa.array([_markless(cell) if type(cell) is float else str(cell) for cell in cells])


def _markless(value: float) -> str:
    """1.25 as "125e-2", which means the same whichever decimal mark the text beside it uses."""
    sign, digits, exponent = Decimal(repr(value)).as_tuple()
    if not isinstance(exponent, int):
        return repr(value)
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
