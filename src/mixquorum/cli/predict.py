"""`mixquorum predict`: a cluster for every row, a batch at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mixquorum.cli import flags
from mixquorum.cli.engine import Where, engine_flags
from mixquorum.cli.flags import flag
from mixquorum.cli.terminal import Bar, say
from mixquorum.errors import InputError
from mixquorum.io.wording import counted

if TYPE_CHECKING:
    from mixquorum.io.tables import Table, TableOptions
    from mixquorum.mixture import Mixture

# A batch's output columns, and the reader's notes on it.
_Labelled = tuple[dict[str, Any], tuple[str, ...]]


@flags.grouped(where=engine_flags, table=flags.table_flags)
def predict(
    *,
    model: flags.Input,
    data: flags.Inputs,
    output: flags.Output,
    probabilities: Annotated[
        bool, flag("Add each cluster's probability.", None, "--probabilities")
    ] = False,
    log_density: Annotated[bool, flag("Add the log density.", None, "--log-density")] = False,
    where: Where,
    table: "TableOptions",
    as_json: flags.Json = False,
) -> None:
    """Write each row's most probable cluster, as CSV or Parquet.

    The MODEL's columns are found in the DATA by name, and others are passed over. Each input row
    gives one output row.
    """
    import json

    from mixquorum.checks import printable
    from mixquorum.cli.outputs import check_outputs, is_stdout
    from mixquorum.engines.files import Files
    from mixquorum.io.messages import load_model
    from mixquorum.io.paths import expand
    from mixquorum.io.tables import write_table

    loaded = load_model(model)
    files = Files(expand(data), replace(table, columns=loaded.columns))
    check_outputs([output], [model, *files.paths])
    if not loaded.trusted:
        say("warning", f"{model} is marked as not trusted.", *loaded.warnings[:1])
    label = partial(_labelled, loaded.mixture, probabilities, log_density)
    sizes = [0] * (loaded.mixture.n_components + 1)  # the last counts the rows without a label
    with Bar("Rows") as bar, where.cluster() as client:
        batches: Iterable[_Labelled]
        if client is None:
            batches = (batch for entry in files.each() for batch in label(*entry))
        else:
            from mixquorum.engines.dask.scoring import file_by_file

            batches = file_by_file(client, label, files)
        write_table(output, _counting(batches, sizes, bar))
    if is_stdout(output):
        return
    n_rows, n_empty = sum(sizes), sizes.pop()
    if as_json:
        facts = {"n_rows": n_rows, "n_unlabelled": n_empty, "cluster_sizes": sizes}
        print(json.dumps(facts | {"trusted": loaded.trusted, "output": str(output)}))
    else:
        shares = ", ".join(f"{size:,} in cluster {k}" for k, size in enumerate(sizes))
        unlabelled = f", {n_empty:,} without a label" if n_empty else ""
        print(f"Wrote {counted(n_rows, 'row')} to {printable(output)}: {shares}{unlabelled}.")


def _labelled(
    mixture: "Mixture", probabilities: bool, log_density: bool, path: Path, options: "TableOptions"
) -> Iterator[_Labelled]:
    from mixquorum.engines.files import cells_placed
    from mixquorum.io.tables import read_batches

    for batch in read_batches(path, options):
        if batch.rows.shape[1] != mixture.n_features:
            raise InputError(
                f"{path} has {batch.rows.shape[1]} columns, and the model has {mixture.n_features} "
                "without names. Leave the others out with --ignore."
            )
        with cells_placed(batch):
            columns: dict[str, Any] = {"cluster": mixture.predict(batch.rows)}
        if probabilities:
            shares = mixture.predict_proba(batch.rows).T
            columns |= {f"probability_{k}": share for k, share in enumerate(shares)}
        if log_density:
            columns["log_density"] = mixture.score_samples(batch.rows)
        yield {name: _spread(values, batch) for name, values in columns.items()}, batch.notes


def _spread(values: Any, batch: "Table") -> Any:
    """One entry for each input row, masked where the row was dropped."""
    import numpy as np

    entries = np.zeros(len(batch.complete), values.dtype)
    entries[batch.complete] = values
    return np.ma.masked_array(entries, ~batch.complete)


def _counting(batches: Iterable[_Labelled], sizes: list[int], bar: Bar) -> Iterator[dict[str, Any]]:
    import numpy as np

    from mixquorum.engines.files import tell

    for columns, notes in batches:
        tell(notes)
        for k, count in enumerate(np.bincount(columns["cluster"].filled(len(sizes) - 1))):
            sizes[k] += int(count)
        bar.advance(sum(sizes))
        yield columns
