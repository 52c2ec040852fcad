"""A fitted model on rows that the workers hold."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.base import compute, is_dask_collection
from distributed import Client, Future

from mixquorum.arrays import Floats
from mixquorum.checks import check_rows
from mixquorum.engines.dask.partitions import Partitions, in_partition, later
from mixquorum.engines.files import Files, piece_of
from mixquorum.engines.layout import checked_weights, weight_scale
from mixquorum.frames import by_name, take_columns
from mixquorum.io.tables import TableOptions, read_table
from mixquorum.mixture import Mixture
from mixquorum.rounds import Model

_T = TypeVar("_T")
_Columns = tuple[str, ...] | None


def apply(model: Model, operation: str, data: Any) -> Any:
    """A `Mixture` method's result: a lazy Dask array for collections and files, else an array."""
    mixture, parts = model.mixture, _partitions(model, data, None)
    if parts is None:
        return _on_table(mixture, model.columns, operation, data)
    dtype = np.intp if operation == "predict" else np.float64
    tail = (mixture.n_components,) if operation == "predict_proba" else ()
    run = partial(_on_partition, mixture, model.columns, operation)
    blocks = [
        da.from_delayed(later(partial(run, index), operation, table), (length, *tail), dtype)
        for index, (table, length) in enumerate(zip(parts.tables, parts.lengths, strict=True))
    ]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)


def log_likelihood(model: Model, data: Any, sample_weight: Any) -> tuple[float, float]:
    """The rows' total log-likelihood, and their number, counting each by its weight."""
    parts = _partitions(model, data, sample_weight)
    add_up = partial(_sums, model.mixture, model.columns)
    if parts is None:
        sums = [add_up(0, data, sample_weight)]
    else:
        inputs = zip(parts.tables, parts.beside("sample_weight", sample_weight), strict=True)
        sums = list(
            compute(*(later(partial(add_up, i), "sum", *two) for i, two in enumerate(inputs)))
        )
    total, mass, n_rows = np.sum(sums, axis=0)
    scale = weight_scale(int(n_rows), mass)
    return float(total * scale), float(mass * scale)


def file_by_file(
    client: Client, work: Callable[[Path, TableOptions], Iterable[_T]], files: Files
) -> Iterator[_T]:
    """What `work` yields for each file, in order. The workers stay only a few files ahead."""
    ahead: deque[Future[Any]] = deque()
    most = 2 * sum(client.nthreads().values())
    for path, options in files.each():
        ahead.append(client.submit(partial(_listed, work, path.absolute(), options), pure=False))
        if len(ahead) > most:
            yield from ahead.popleft().result()
    while ahead:
        yield from ahead.popleft().result()


def _listed(work: Callable[..., Iterable[_T]], *arguments: Any) -> list[_T]:
    return list(work(*arguments))


def _partitions(model: Model, data: Any, sample_weight: Any) -> Partitions | None:
    """The partitions of a collection or of files, and None for a table in memory."""
    files = Files.of(data)
    if files is None:
        return Partitions.of(data) if is_dask_collection(data) else None
    weight_column = sample_weight if isinstance(sample_weight, str) else None
    options = replace(files.options, columns=model.columns, weight_column=weight_column)
    read = partial(_read, model.mixture, options)
    tables = [later(partial(read, path.absolute()), "read") for path in files.paths]
    return Partitions(tables, (math.nan,) * len(tables))


def _read(mixture: Mixture, options: TableOptions, path: Path) -> Any:
    import pandas as pd

    table = read_table(path, options)
    piece_of(table, type(mixture.components))  # for the place of a value outside the support
    frame = pd.DataFrame(table.rows, columns=options.columns, copy=False)
    if options.weight_column is not None:
        frame[options.weight_column] = table.weights
    return frame


def _on_table(mixture: Mixture, columns: _Columns, operation: str, table: Any) -> Any:
    chosen = by_name(table, columns)
    fits = columns is not None and np.shape(chosen)[1:] == (len(columns),)
    rows: Floats = check_rows(chosen, columns if fits else None)
    if fits:
        mixture.components.check_support(rows, columns)
    return getattr(mixture, operation)(rows)


def _on_partition(
    mixture: Mixture, columns: _Columns, operation: str, index: int, table: Any
) -> Any:
    with in_partition(index):
        return _on_table(mixture, columns, operation, table)


def _sums(
    mixture: Mixture, columns: _Columns, index: int, table: Any, sample_weight: Any
) -> tuple[float, float, float]:
    with in_partition(index):
        rows, given = take_columns(table, sample_weight)
        scores = _on_table(mixture, columns, "score_samples", rows)
        weights = checked_weights(given, len(scores))
    if weights is None:
        return scores.sum(), len(scores), len(scores)
    return weights @ scores, weights.sum(), int(np.count_nonzero(weights))
