"""A fitted model on rows that the workers hold."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.base import compute, is_dask_collection
from distributed import Client, Future

from mixquorum.engines.dask.crew import note_if_empty
from mixquorum.engines.dask.partitions import Partitions, in_partition, later
from mixquorum.engines.files import Files, piece_of, tell
from mixquorum.engines.layout import checked_weights, weight_scale
from mixquorum.engines.scoring import imputed, on_table
from mixquorum.families.mixed import numeric_family
from mixquorum.frames import take_columns
from mixquorum.io.remote import Location
from mixquorum.io.tables import TableOptions, read_table
from mixquorum.labelling import declared_by, known_only
from mixquorum.mixture import Mixture
from mixquorum.rounds import Model
from mixquorum.rounds.prediction import known_as, lacked_columns, n_labels

_T = TypeVar("_T")


def apply(model: Model, operation: str, data: Any, groups: Any = None) -> Any:
    """A `Model` method's result: a lazy Dask array for collections and files, else an array."""
    parts = _partitions(model, data, groups, None)
    if operation == "impute":
        return (
            imputed(model, data, groups) if parts is None else _imputed(model, data, parts, groups)
        )
    if parts is None:
        return on_table(model, operation, data, groups)
    dtype = np.intp if operation == "predict" else np.float64
    width = n_labels(model.mixture, {} if groups is None else model.site_mixtures)
    tail = (width,) if operation == "predict_proba" else ()
    run = partial(_on_partition, model, operation)
    inputs = zip(parts.tables, parts.beside("groups", groups), strict=True)
    blocks = [
        da.from_delayed(later(partial(run, i), operation, *two), (parts.lengths[i], *tail), dtype)
        for i, two in enumerate(inputs)
    ]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)


def _imputed(model: Model, data: Any, parts: Partitions, groups: Any) -> Any:
    """A lazy data frame for a data frame, and otherwise a lazy array."""
    import dask.dataframe as dd

    is_frame = isinstance(data, dd.DataFrame)
    run = partial(_imputed_partition, model, is_frame)
    inputs = enumerate(zip(parts.tables, parts.beside("groups", groups), strict=True))
    filled = [later(partial(run, i), "impute", *two) for i, two in inputs]
    if is_frame:
        meta = imputed(model, data._meta, None)
        return dd.from_delayed(filled, meta, verify_meta=False)
    d = model.mixture.n_features
    dtype = model.mixture.impute(np.empty((0, d))).dtype
    blocks = [da.from_delayed(x, (n, d), dtype) for x, n in zip(filled, parts.lengths, strict=True)]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)


def _imputed_partition(model: Model, is_frame: bool, index: int, table: Any, groups: Any) -> Any:
    with in_partition(index):
        return (
            imputed(model, table, groups) if is_frame else on_table(model, "impute", table, groups)
        )


def log_likelihood(
    model: Model, data: Any, sample_weight: Any, groups: Any = None
) -> tuple[float, float]:
    """The rows' total log-likelihood, and their number, counting each by its weight."""
    parts = _partitions(model, data, groups, sample_weight)
    add_up = partial(_sums, model)
    if parts is None:
        sums = [add_up(0, data, groups, sample_weight)]
    else:
        beside = parts.beside("groups", groups), parts.beside("sample_weight", sample_weight)
        inputs = enumerate(zip(parts.tables, *beside, strict=True))
        sums = list(compute(*(later(partial(add_up, i), "sum", *three) for i, three in inputs)))
    total, mass, n_rows = np.sum(sums, axis=0)
    scale = weight_scale(int(n_rows), mass)
    return float(total * scale), float(mass * scale)


def file_by_file(
    client: Client, work: Callable[[Location, TableOptions], Iterable[_T]], files: Files
) -> Iterator[_T]:
    """What `work` yields for each file, in order. The workers stay only a few files ahead."""
    ahead: deque[Future[Any]] = deque()
    note_if_empty(client)
    for path, options in files.each():
        ahead.append(client.submit(partial(_listed, work, path.absolute(), options), pure=False))
        if len(ahead) > 2 * max(1, sum(client.nthreads().values())):
            yield from ahead.popleft().result()
    while ahead:
        yield from ahead.popleft().result()


def _listed(work: Callable[..., Iterable[_T]], *arguments: Any) -> list[_T]:
    return list(work(*arguments))


def _partitions(model: Model, data: Any, groups: Any, sample_weight: Any) -> Partitions | None:
    """The partitions of a collection or of files, and None for a table in memory."""
    files = Files.of(data)
    if files is None:
        return Partitions.of(data) if is_dask_collection(data) else None
    site, weight = (name if isinstance(name, str) else None for name in (groups, sample_weight))
    if site is not None and known_as([site], model.site_mixtures) != [None]:
        site = None
    options = replace(files.options, columns=model.columns, site_column=site, weight_column=weight)
    options = replace(options, categorical=declared_by(model.mixture.components.levels))
    options = replace(options, optional=lacked_columns(model.findings))
    read = partial(_read, model.mixture, options)
    tables = [later(partial(read, path.absolute()), "read") for path in files.paths]
    return Partitions(tables, (math.nan,) * len(tables))


def _read(mixture: Mixture, options: TableOptions, path: Location) -> Any:
    import pandas as pd

    table = read_table(path, options)
    # For the place of a value outside the support.
    piece_of(table, numeric_family(type(mixture.components)))
    rows, notes = known_only(table.rows, table.levels, mixture.components.levels, options.columns)
    tell(notes)
    frame = pd.DataFrame(rows, columns=options.columns, copy=False)
    if options.weight_column is not None:
        frame[options.weight_column] = table.weights
    if table.sites is not None:
        frame[options.site_column] = np.array(table.sites.labels)[table.sites.codes]
    return frame


def _on_partition(model: Model, operation: str, index: int, table: Any, groups: Any) -> Any:
    with in_partition(index):
        return on_table(model, operation, table, groups)


def _sums(
    model: Model, index: int, table: Any, groups: Any, sample_weight: Any
) -> tuple[float, float, float]:
    with in_partition(index):
        rows, given = take_columns(table, sample_weight)
        scores = on_table(model, "score_samples", rows, groups)
        weights = checked_weights(given, len(scores))
    if weights is None:
        return scores.sum(), len(scores), len(scores)
    return weights @ scores, weights.sum(), int(np.count_nonzero(weights))
