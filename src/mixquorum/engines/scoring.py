"""A fitted model on one table in memory, the same for every engine."""

from typing import Any

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.checks import check_rows
from mixquorum.errors import CellError
from mixquorum.frames import by_name
from mixquorum.labelling import as_model_reads
from mixquorum.rounds import Model
from mixquorum.rounds.prediction import take_groups


def on_rows(model: Model, operation: str, rows: Floats, groups: Any) -> Any:
    """`predict`, `predict_proba` or `score_samples` of rows that hold the model's columns."""
    try:
        return getattr(model, operation)(rows, groups)
    except CellError as error:
        if model.columns and isinstance(error.column, int):
            raise CellError(error.row, model.columns[error.column], error.problem) from None
        raise


def on_table(model: Model, operation: str, table: Any, groups: Any) -> Any:
    """`on_rows` for a table whose columns, `groups` among them, are found by name."""
    table, groups = take_groups(table, groups, model.site_mixtures)
    chosen, columns = by_name(table, model.columns), model.columns
    fits = columns is not None and np.shape(chosen)[1:] == (len(columns),)
    chosen = as_model_reads(chosen, model.mixture.components.levels, columns)
    return on_rows(model, operation, check_rows(chosen, columns if fits else None), groups)
