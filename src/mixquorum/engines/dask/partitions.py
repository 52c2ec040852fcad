"""Dask collections and files, partition by partition."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import dask.config
import numpy as np
from dask.base import compute, is_dask_collection
from dask.delayed import Delayed, delayed
from dask.utils import key_split

from mixquorum.checks import column_names, printable
from mixquorum.engines import layout
from mixquorum.engines.files import Files, piece_of, site_names, tell
from mixquorum.engines.job import Job
from mixquorum.engines.layout import Piece
from mixquorum.errors import CellError, InputError
from mixquorum.families import Family
from mixquorum.frames import take_columns
from mixquorum.io.remote import Location
from mixquorum.io.tables import TableOptions, read_table
from mixquorum.labelling import Declared
from mixquorum.rounds.site import family_of


@dataclass(frozen=True)
class Partitions:
    """A collection's rows as delayed tables. A length that Dask does not know is NaN."""

    tables: list[Delayed]
    lengths: tuple[float, ...]

    @classmethod
    def of(cls, collection: Any) -> "Partitions":
        """The partitions of a Dask array or data frame."""
        if getattr(collection, "ndim", None) != 2:
            raise InputError(
                "Expected a Dask array or data frame of shape (n_samples, n_features). For a "
                "single column, use array[:, None] or series.to_frame()."
            )
        if isinstance(collection, da.Array):
            whole_rows = collection.rechunk({1: -1}) if collection.numblocks[1] > 1 else collection
            return cls(list(whole_rows.to_delayed()[:, 0]), whole_rows.chunks[0])
        return cls(_unmerged(collection), (math.nan,) * collection.npartitions)

    def beside(self, name: str, column: Any) -> list[Any]:
        """A value for each row, cut as the rows are. None, a name or one value is repeated."""
        if column is None or np.isscalar(column):
            return [column] * len(self.tables)
        if not is_dask_collection(column):
            column = da.from_array(np.asarray(column), chunks=-1, name=False)
        if column.ndim != 1:
            raise InputError(f"{name} needs one value for each row, got shape {column.shape}.")
        array = column if isinstance(column, da.Array) else _as_array(column)
        unknown = np.isnan([*self.lengths, *array.chunks[0]]).any()
        if unknown and array.npartitions == len(self.tables):
            return list(array.to_delayed())
        lengths = self.lengths
        if unknown:
            lengths = compute(*map(delayed(len), self.tables))
            array = array.copy().compute_chunk_sizes()
        if len(array) != sum(lengths):
            raise InputError(
                f"{name} needs one value for each of the {sum(lengths):,} rows, got {len(array):,}."
            )
        return list(array.rechunk((lengths,)).to_delayed())


def pieces_of_files(files: Files, job: Job) -> dict[str, Delayed]:
    """Each file as a checked piece, under the name of its site."""
    read = partial(_read, family_of(job.request))
    return {
        name: later(partial(read, path.absolute(), options), "read")
        for name, (path, options) in zip(site_names(files.paths), files.each(), strict=True)
    }


def pieces_of_collection(collection: Any, job: Job) -> dict[str, Delayed]:
    """Each partition as a checked piece, under its number."""
    parts = Partitions.of(collection)
    if job.groups is None and not job.shuffle and job.n_sites == "auto":
        tell(_merge_notes(collection, parts))
    groups = parts.beside("groups", job.groups)
    weights = parts.beside("sample_weight", job.sample_weight)
    check = partial(_checked, family_of(job.request), job.request.settings.declared, job.columns)
    return {
        str(index): later(partial(check, index), "check", *inputs)
        for index, inputs in enumerate(zip(parts.tables, groups, weights, strict=True))
    }


def later(function: Callable[..., Any], label: str, *arguments: Any) -> Delayed:
    """A delayed call. Dask takes `arguments` apart, so bind our own values with `partial`."""
    call: Delayed = delayed(function, name=f"mixquorum-{label}", pure=False)(*arguments)
    return call


@contextmanager
def in_partition(index: int) -> Iterator[None]:
    """Name the partition whose rows the block refuses."""
    try:
        yield
    except CellError as error:
        raise InputError(f"Partition {index}, {error}") from None
    except InputError as error:
        raise InputError(f"Partition {index}: {printable(error)}") from None


def _unmerged(frame: Any) -> list[Delayed]:
    """One delayed table for each partition that the user sees.

    Dask's optimiser merges files once it reads few of their columns, and drops those that a filter
    empties. Either would change what the sites are.
    """
    with dask.config.set({"optimization.tune.active": False}):
        tables = frame.to_delayed()
    return list(tables if len(tables) == frame.npartitions else frame.to_delayed(False))


def _as_array(series: Any) -> da.Array:
    blocks = [
        da.from_delayed(later(np.asarray, "values", part), (math.nan,), object)
        for part in _unmerged(series)
    ]
    array: da.Array = da.concatenate(blocks, allow_unknown_chunksizes=True)
    return array


def _merge_notes(collection: Any, parts: Partitions) -> Iterator[str]:
    """Where the optimiser has been at a Parquet frame already, only its tasks' names tell."""
    steps = () if isinstance(collection, da.Array) else collection.expr.walk()
    if any(type(step).__name__.startswith("ReadParquet") for step in steps):
        return
    if any(re.search(r"read_?parquet\w*-", key_split(key)) for key in parts.tables[0].dask):
        yield (
            f"The sites are this collection's {len(parts.tables)} partitions, and Dask may have "
            "merged Parquet files into them at persist(), optimize() or the change to an array. "
            "If each file is a site, pass the frame from before that step, or name a site_column."
        )


def _read(family: type[Family], path: Location, options: TableOptions) -> Piece:
    table = read_table(path, options)
    return piece_of(table, family)._replace(notes=table.notes)


def _checked(
    family: type[Family],
    declared: Declared,
    columns: tuple[str, ...] | None,
    index: int,
    table: Any,
    groups: Any,
    weights: Any,
) -> Piece:
    with in_partition(index):
        rows, groups, weights = take_columns(table, groups, weights)
        given = layout.from_table(rows, weights, groups, columns or column_names(rows), declared)
        return layout.checked(given, family)
