"""`mixquorum predict`: a cluster for every row, a batch at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from mixquorum.cli import flags
from mixquorum.cli.engine import Where, engine_flags
from mixquorum.cli.flags import flag
from mixquorum.cli.terminal import Bar, say
from mixquorum.errors import InputError
from mixquorum.io.wording import counted

if TYPE_CHECKING:
    from mixquorum.io.remote import Location
    from mixquorum.io.tables import Table, TableOptions
    from mixquorum.rounds import Model

# A batch's output columns, and the reader's notes on it.
_Labelled = tuple[dict[str, Any], tuple[str, ...]]


class _Extras(NamedTuple):
    """Which columns are asked for beside the cluster."""

    probabilities: bool
    log_density: bool
    outliers: bool
    impute: bool


@flags.grouped(where=engine_flags, table=flags.table_flags)
def predict(
    *,
    model: flags.Input,
    data: flags.Inputs,
    output: flags.Output,
    site_column: Annotated[
        str | None, flag("Use the own mixture of the site in this column.", "NAME")
    ] = None,
    site: Annotated[str | None, flag("Use this site's own mixture for every row.", "NAME")] = None,
    probabilities: Annotated[
        bool, flag("Add each cluster's probability.", None, "--probabilities")
    ] = False,
    log_density: Annotated[bool, flag("Add the log density.", None, "--log-density")] = False,
    outliers: Annotated[
        bool, flag("Add the probability that the row is a stray.", None, "--outliers")
    ] = False,
    impute: Annotated[
        bool, flag("Add the model's columns, with their gaps filled.", None, "--impute")
    ] = False,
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
    from mixquorum.cli.models import load_whole, whole_path
    from mixquorum.cli.outputs import check_outputs, is_stdout
    from mixquorum.engines.files import Files
    from mixquorum.io.paths import expand
    from mixquorum.io.tables import write_table
    from mixquorum.labelling import declared_by
    from mixquorum.rounds.prediction import lacked_columns, n_labels
    from mixquorum.wording import COMMAND

    if site is not None and site_column is not None:
        raise InputError("--site-column and --site each say whose the rows are. Give one of them.")
    loaded = load_whole(model)
    if site is None and site_column is None:
        loaded = replace(loaded, site_mixtures={})
    elif not loaded.site_mixtures:
        say(
            "warning",
            f"{model} holds no site's own mixture, so the population's is used. They come with "
            f"the second round, and `aggregate` keeps them in {whole_path(model)}.",
        )
    table = replace(table, categorical=declared_by(loaded.mixture.components.levels))
    if outliers and not loaded.mixture.background:
        say(
            "warning",
            f"{model} has no background for stray rows, so every outlier_probability is zero. "
            "--log-density ranks rows by how unusual they are.",
        )
    optional = loaded.columns or () if impute else lacked_columns(loaded.findings)
    table = replace(table, optional=optional)
    files = Files(expand(data), replace(table, columns=loaded.columns, site_column=site_column))
    check_outputs([output], [model, whole_path(model), *files.paths])
    if not loaded.trusted:
        say("warning", f"{model} is marked as not trusted.", *loaded.warnings_in(COMMAND)[:1])
    label = partial(_labelled, loaded, site, _Extras(probabilities, log_density, outliers, impute))
    # The last counts the rows without a label.
    sizes = [0] * (n_labels(loaded.mixture, loaded.site_mixtures) + 1)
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
    model: "Model",
    site: str | None,
    extras: _Extras,
    path: "Location",
    options: "TableOptions",
) -> Iterator[_Labelled]:
    import numpy as np

    from mixquorum.engines.files import cells_placed
    from mixquorum.engines.scoring import on_rows
    from mixquorum.io.tables import read_batches
    from mixquorum.labelling import known_only

    mixture = model.mixture
    seen: set[str] = set()
    for batch in read_batches(path, options):
        if batch.rows.shape[1] != mixture.n_features:
            raise InputError(
                f"{path} has {batch.rows.shape[1]} columns, and the model has {mixture.n_features} "
                "without names. Leave the others out with --ignore."
            )
        groups: Any = site
        names = [] if site is None else [site]
        if batch.sites is not None:
            names = list(batch.sites.labels)
            groups = np.array(names, str)[batch.sites.codes]
        notes = batch.notes + _unknown(model, [name for name in names if name not in seen])
        seen.update(names)
        rows, strange = known_only(
            batch.rows, batch.levels, mixture.components.levels, model.columns
        )
        notes += tuple(f"{batch.places.file}: {note}" for note in strange)
        with cells_placed(batch):
            columns: dict[str, Any] = {"cluster": model.predict(rows, groups)}
        if extras.probabilities:
            shares = model.predict_proba(rows, groups).T
            columns |= {f"probability_{k}": share for k, share in enumerate(shares)}
        if extras.log_density:
            columns["log_density"] = model.score_samples(rows, groups)
        if extras.outliers:
            columns["outlier_probability"] = on_rows(model, "outlier_probability", rows, groups)
        if extras.impute:
            filled = _filled(model, batch, on_rows(model, "impute", rows, groups))
            columns |= {f"imputed_{n}" if n in columns else n: v for n, v in filled.items()}
        yield {name: _spread(values, batch) for name, values in columns.items()}, notes


def _filled(model: "Model", batch: "Table", imputed: Any) -> dict[str, Any]:
    """The model's columns without gaps. A label stays as it was, even one that the model lacks."""
    import numpy as np

    from mixquorum.labelling import labels_for
    from mixquorum.levels import label_of

    columns = {}
    for j, own in enumerate(batch.levels or [None] * imputed.shape[1]):
        name = model.columns[j] if model.columns else str(j + 1)
        if own is None:
            columns[name] = imputed[:, j].astype(np.float64)
        else:
            cells = batch.rows[:, j]
            labels = np.where(np.isnan(cells), imputed[:, j], labels_for(cells, own))
            columns[name] = np.array(list(map(label_of, labels)), dtype=str)
    return columns


def _unknown(model: "Model", names: list[str]) -> tuple[str, ...]:
    from mixquorum.checks import listing
    from mixquorum.rounds.prediction import known_as

    own = model.site_mixtures
    strangers = [n for n, known in zip(names, known_as(names, own), strict=True) if known is None]
    if not (own and strangers):
        return ()
    return (
        f"The model has no own mixture for {listing(strangers)}, so the population's is used. "
        f"It has one for {listing(list(own))}.",
    )


def _spread(values: Any, batch: "Table") -> Any:
    """One entry for each input row, masked where the row was dropped."""
    import numpy as np

    entries = np.zeros(len(batch.complete), values.dtype)
    entries[batch.complete] = values
    return np.ma.masked_array(entries, ~batch.complete)


def _counting(batches: Iterable[_Labelled], sizes: list[int], bar: Bar) -> Iterator[dict[str, Any]]:
    import numpy as np

    from mixquorum.engines.files import tell

    told: set[str] = set()
    for columns, notes in batches:
        tell(note for note in notes if note not in told)
        told.update(notes)
        for k, count in enumerate(np.bincount(columns["cluster"].filled(len(sizes) - 1))):
            sizes[k] += int(count)
        bar.advance(sum(sizes))
        yield columns
