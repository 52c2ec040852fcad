"""A fitted model on one table in memory, the same for every engine."""

from typing import Any

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.checks import check_rows
from mixquorum.errors import CellError
from mixquorum.frames import by_name, with_columns
from mixquorum.labelling import as_model_reads
from mixquorum.rounds import Model
from mixquorum.rounds.prediction import by_site, lacked_columns, take_groups
from mixquorum.rounds.refilling import imputable, refilled


def on_rows(model: Model, operation: str, rows: Floats, groups: Any) -> Any:
    """A `Mixture` method's result, such as `predict`, on rows that hold the model's columns."""
    try:
        return by_site(operation, model.mixture, model.site_mixtures, rows, groups)
    except CellError as error:
        if model.columns and isinstance(error.column, int):
            raise CellError(error.row, model.columns[error.column], error.problem) from None
        raise


def on_table(model: Model, operation: str, table: Any, groups: Any) -> Any:
    """`on_rows` for a table whose columns, `groups` among them, are found by name."""
    table, groups = take_groups(table, groups, model.site_mixtures)
    table = with_columns(table, lacked_columns(model.findings))
    chosen, columns = by_name(table, model.columns), model.columns
    fits = columns is not None and np.shape(chosen)[1:] == (len(columns),)
    chosen = as_model_reads(chosen, model.mixture.components.levels, columns)
    return on_rows(model, operation, check_rows(chosen, columns if fits else None), groups)


def imputed(model: Model, table: Any, groups: Any) -> Any:
    """A table with its gaps filled. A column of the model's that it lacks is added to it."""
    table = with_columns(table, imputable(table, model.columns))
    values = on_table(model, "impute", table, groups)
    return refilled(table, values, model.columns, model.mixture.components.levels)
