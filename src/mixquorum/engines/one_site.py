"""One site's own table, which may be a folder of files."""

from dataclasses import replace

import numpy as np

from mixquorum.checks import printable
from mixquorum.engines.files import Files, Heading, answering, piece_of
from mixquorum.families import Family
from mixquorum.io.tables import Table, read_table


def read_site(files: Files, family: type[Family], columns: tuple[str, ...] | None = None) -> Table:
    """All the files' rows as one table, in a model's `columns` if those are given.

    Each of several files is checked by itself, so that a bad cell is placed in its own file.
    """
    if columns:
        files = replace(files, options=replace(files.options, columns=columns))
    tables = [
        read_table(path, answering(path, options, columns) if columns else options)
        for path, options in files.each()
    ]
    if len(tables) == 1:
        return tables[0]
    pieces = [piece_of(table, family) for table in tables]
    heading = Heading.of(printable(files.paths[0]), pieces[0])
    for path, piece in zip(files.paths, pieces, strict=True):
        heading.check(Heading.of(printable(path), piece))
        heading = heading.with_labels(piece)
    weights = [piece.weights for piece in pieces if piece.weights is not None]
    rows = np.concatenate([heading.arranged(piece).values for piece in pieces])
    return replace(
        tables[0],
        rows=rows,
        weights=np.concatenate(weights) if weights else None,
        complete=np.ones(len(rows), bool),
        notes=tuple(note for table in tables for note in table.notes),
        levels=heading.levels,
    )
