"""Delimited text. Arrow parses each regular chunk; Python's csv module takes the others."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from mixquorum.errors import InputError
from mixquorum.io.tables.layout import SAMPLE_ROWS, commonest_width, find_layout
from mixquorum.io.tables.records import Body, Record
from mixquorum.io.tables.source import Block, Notes, Request, Source
from mixquorum.io.tables.spelling import Kind, kind_of
from mixquorum.io.tables.table import TableOptions
from mixquorum.io.tables.text import Chunk, chunks

_DELIMITERS = "\t;,| "
_SAMPLE_CHARACTERS = 2**16
_ONE_NAME = re.compile(r'[^,]*|"[^"]*"')
# "Lab 1,5" is a label and 5, rather than "Lab" and 1.5.
_LABEL_AND_INTEGER = re.compile(r"[^\d,\n]+ \d+,\d+\n")
_EXCEL_HINT = re.compile(r'"?sep=([\t -!#-~])"?\n', re.IGNORECASE)


def open_delimited(file: io.BufferedReader, options: TableOptions, notes: Notes) -> Source:
    rest = _without_lines(chunks(file, options.encoding, notes), options.skip_rows)
    head = [next(rest)]
    if not head[0].is_last:
        head.append(next(rest))
    sample = _first_lines("".join(chunk.text for chunk in head))
    if sample.lstrip().startswith(('{"', "{\n", "[{", "[\n", "<?xml", "<!DOCTYPE", "<html")):
        raise InputError("this is JSON or markup, not a table. Give a CSV or Parquet file.")
    declared = None
    if hint := _EXCEL_HINT.match(sample):
        declared, sample = hint[1], sample[hint.end() - 1 :]
    delimiter = options.delimiter or declared or _find_delimiter(sample, options.decimal)
    first_line = options.skip_rows + 1
    records, unfinished = _records(_tidied(sample, delimiter), first_line, delimiter)
    if unfinished and len(records) < 2:
        raise _broken_quotes(first_line + sample.count("\n") - unfinished.count("\n"))
    heading, start = find_layout(records, options, "line", notes)
    body = _without_lines(chain(head, rest), start - first_line)
    blocks = partial(_blocks, body, start, delimiter, len(heading.names), notes)
    return Source(heading, blocks, unit="line", delimiter=delimiter)


def _without_lines(text: Iterator[Chunk], count: int) -> Iterator[Chunk]:
    for chunk in text:
        if count:
            *skipped, rest = chunk.text.split("\n", min(count, len(chunk.text)))
            count -= len(skipped)
            chunk = Chunk(rest, chunk.is_last)
        if chunk.text or chunk.is_last:
            yield chunk


def _first_lines(text: str) -> str:
    end = 0
    for count in range(SAMPLE_ROWS):
        if end == len(text) or (end > _SAMPLE_CHARACTERS and count >= 12):
            break
        end = text.index("\n", end) + 1
    return text[:end]


def _find_delimiter(sample: str, decimal: str | None) -> str:
    """The delimiter that fits a header to the rows and leaves the most digits in numbers."""
    lines = [line for line in sample.split("\n") if line.strip()]
    kinds = [kind_of(line) for line in lines]
    named = bool(lines) and kinds[0] is Kind.TEXT and _ONE_NAME.fullmatch(lines[0])
    if (named or decimal == ",") and Kind.TEXT not in kinds[1:] and "," in sample:
        return ";"  # One column, with commas inside its numbers.
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best == " " and not scores[" "][0] and scores[","][1] and _LABEL_AND_INTEGER.match(sample):
        return ","
    return best if any(scores[best]) else ","


def _score(sample: str, delimiter: str) -> tuple[bool, int, bool]:
    if delimiter not in sample:
        return False, 0, False
    rows = []
    with suppress(csv.Error):
        lines = io.StringIO(_tidied(sample, delimiter))
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if any(row):
                rows.append(row)
    digits = [sum(len(c.strip()) for c in row if kind_of(c) is Kind.NUMBER) for row in rows]
    body = [row for row, count in zip(rows, digits, strict=True) if count] or rows
    if not body or (width := commonest_width(body)) == 1:
        return False, 0, False
    fitting = [count for row, count in zip(rows, digits, strict=True) if len(row) == width]
    n_rows = len(rows) - [len(row) for row in rows].index(width)
    has_header = fitting[0] == 0 and 2 * sum(map(bool, fitting)) >= n_rows
    weight = 1 if delimiter in ", " else 2  # Commas and spaces also occur inside cells.
    return has_header, weight * sum(fitting), delimiter != " "


def _tidied(text: str, delimiter: str) -> str:
    """`text` without the padding that aligns columns or surrounds quotes."""
    if delimiter == " ":
        if text.startswith(" ") or any(gap in text for gap in ("  ", "\t", " \n", "\n ")):
            lines = text.replace("\t", " ").split("\n")
            return "\n".join(" ".join(filter(None, line.split(" "))) for line in lines)
    elif '"' in text and ('" ' in text or ' "' in text):
        mark = re.escape(delimiter)
        return re.sub(f'(?<![^{mark}\n]) *("(?:[^"\n]|"")*") *(?=[{mark}\n])', r"\1", text)
    return text


def _records(text: str, first_line: int, delimiter: str) -> tuple[list[Record], str]:
    """The records of `text`, and its end if that stops inside a quoted cell."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    records, done = [], 0
    try:
        for cells in reader:
            records.append(Record(first_line + done, cells))
            done = reader.line_num
    except csv.Error as error:
        if "unexpected end" not in str(error):
            raise _broken_quotes(first_line + done) from None
        return records, text.split("\n", done)[-1]
    return records, ""


def _broken_quotes(line: int) -> InputError:
    return InputError(
        f"line {line} has a quote that is not closed at the end of its cell, or a cell of over "
        f"{csv.field_size_limit():,} characters. Mend the line, or check --delimiter."
    )


def _blocks(
    text: Iterator[Chunk], line: int, delimiter: str, width: int, notes: Notes, request: Request
) -> Iterator[Block]:
    import pyarrow as pa

    body = Body(width, "line", notes)
    unfinished = ""
    for chunk in text:
        lines = _tidied(unfinished + chunk.text, delimiter)
        block = None if chunk.is_last else _regular_block(lines, line, delimiter, width, request)
        if block is not None:
            line, unfinished = line + len(block.lines), ""
            yield block
            continue
        records, unfinished = _records(lines, line, delimiter)
        line += lines.count("\n") - unfinished.count("\n")
        if unfinished and chunk.is_last:
            raise _broken_quotes(line)
        if width == 1:  # Here "" is how a missing value is told from an empty line.
            records = [Record(r.line, ["NA"]) if r.cells == [""] else r for r in records]
        if rows := body.rows(records, is_last=chunk.is_last):
            columns = {
                j: pa.array([row.cells[j] for row in rows], pa.string())
                for j in request.numeric + request.text
            }
            yield Block(columns, np.array([row.line for row in rows]))


def _regular_block(
    text: str, line: int, delimiter: str, width: int, request: Request
) -> Block | None:
    """The block, if every line of `text` is one full row; then line numbers are known too."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    if text.count('"', text.rfind("\n", 0, -1) + 1) % 2:
        return None
    data = text.encode()
    n_lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
    wanted = request.numeric + request.text
    decimal = request.decimal()
    if decimal is None and "." not in text:
        decimal = "."  # A comma or any other mark in a number makes Arrow fall back to text.
    for number_type in [pa.float64(), pa.string()] if decimal else [pa.string()]:
        types = {str(j): number_type if j in request.numeric else pa.string() for j in wanted}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=[str(j) for j in range(width)]),
                arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in text),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=["", "NA"],
                    decimal_point=decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            continue
        if table.num_rows != n_lines:
            return None
        # An empty row has no number in any column, so one full column of floats rules it out.
        full = any(c.type == pa.float64() and not c.null_count for c in table.columns)
        if not full and re.search(f'\n(?:[^\\S\n]|["{re.escape(delimiter)}])*\n', "\n" + text):
            return None
        columns = {j: table[str(j)].combine_chunks() for j in wanted}
        return Block(columns, np.arange(line, line + n_lines))
    return None
