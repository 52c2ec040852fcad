"""`mixquorum local`: one site's part of a round, as a file to send."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mixquorum import limits
from mixquorum.cli import flags
from mixquorum.cli.flags import flag
from mixquorum.cli.terminal import Bar, say
from mixquorum.errors import InputError
from mixquorum.io.wording import counted

if TYPE_CHECKING:
    from mixquorum.arrays import Floats
    from mixquorum.io.remote import Location
    from mixquorum.io.tables import TableOptions
    from mixquorum.rounds import Request
    from mixquorum.summary import Statistics, Summary

_DIGEST_ROWS = 10_000


@flags.grouped(mixture=flags.mixture_flags, table=flags.table_flags)
def local(
    *,
    data: flags.Data,
    output: flags.Output,
    mixture: dict[str, Any],
    model: Annotated[Path | None, flag("Answer this model, in a later round.", "MODEL")] = None,
    site: Annotated[
        str | None, flag("The site's name.  [default: from the file and its rows]", "NAME")
    ] = None,
    weight_column: flags.WeightColumn = None,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    table: "TableOptions",
    as_json: flags.Json = False,
) -> None:
    """Summarise one site's rows, for `aggregate`.

    Run it on the site's table, DATA: with -k in the first round, and with --model in later ones.
    """
    from mixquorum.checks import printable
    from mixquorum.cli.outputs import check_outputs, check_suffixes, is_stdout
    from mixquorum.io.messages import save
    from mixquorum.io.remote import located
    from mixquorum.rounds import FitRequest

    if site is not None and not (0 < len(site.strip()) <= limits.MAX_NAME_LENGTH):
        raise InputError(f"--site takes a name of 1 to {limits.MAX_NAME_LENGTH} characters.")
    request = (
        _later_round(model, mixture) if model else FitRequest(flags.fit_settings(mixture), seed)
    )
    path = located(data)
    check_outputs([output], [path, model])
    check_suffixes(output)
    message = _answer(path, replace(table, weight_column=weight_column), request, site, jobs)
    save(message, output)
    for warning in getattr(message, "warnings", ()):
        say("warning", warning)
    if is_stdout(output):
        return
    kind = type(message).__name__.lower()
    if as_json:
        facts = {"kind": kind, "site": message.site, "n_samples": message.n_samples}
        print(json.dumps(facts | {"output": str(output)}))
    else:
        print(
            f"Wrote {printable(output)}: the {kind} of {counted(message.n_samples, 'row')} at site "
            f"{printable(message.site)}. Send it to whoever runs `mixquorum aggregate`."
        )


def _later_round(path: Path, mixture: dict[str, Any]) -> "Request":
    from mixquorum.io.messages import load_model

    model = load_model(path)
    fixed = {
        "n_components": (model.mixture.n_components, "auto"),
        "family": (model.mixture.components.name,),
        "covariance_type": (model.covariance_type,),
    }
    for name, allowed in fixed.items():
        if mixture.get(name, allowed[0]) not in allowed:
            raise InputError(
                f"{path} has {name} {allowed[0]}, not {mixture[name]}. With --model, leave out "
                "-k, --family and --covariance-type."
            )
    return model.request


def _answer(
    path: "Location",
    options: "TableOptions",
    request: "Request",
    site: str | None,
    jobs: int | None,
) -> "Summary | Statistics":
    from concurrent.futures import ThreadPoolExecutor

    from mixquorum.checks import printable
    from mixquorum.engines.files import answering, piece_of, tell
    from mixquorum.engines.layout import weight_scale
    from mixquorum.io.tables import read_table
    from mixquorum.rounds.site import answer, declared_for, family_of, unknown_labels
    from mixquorum.summary import Fault
    from mixquorum.threads import thread_count

    with Bar("Reading") as bar, ThreadPoolExecutor(thread_count(jobs)) as executor:
        wanted = getattr(request, "columns", None)
        options = replace(options, categorical=declared_for(request, named=False))
        table = read_table(path, answering(path, options, wanted) if wanted else options)
        tell(table.notes)
        piece = piece_of(table, family_of(request))
        rows, columns = piece.as_site(weight_scale(len(piece.values), piece.mass))
        # A message cannot spell the bytes of a name that is not valid text.
        name = site or f"{printable(path.name.split('.')[0])[:200]}-{_digest(table.rows)}"
        name = name.encode(errors="replace").decode().strip()
        bar.begin("Fitting")
        message = answer(replace(rows, executor=executor), columns, request, name)
    if isinstance(message, Fault):
        raise InputError(f"{path}: {message.detail}")
    tell(unknown_labels(rows, columns, request))
    return message


def _digest(rows: "Floats") -> str:
    """Tells apart sites whose files have one name. The order of the columns does not change it."""
    import hashlib

    import numpy as np

    sample = rows[:: 1 + len(rows) // _DIGEST_ROWS].astype("<f8")
    # A column that the file lacks is read as empty from the second round on.
    columns = sorted(column.tobytes() for column in sample.T if not np.isnan(column).all())
    return hashlib.sha256(b"".join(columns)).hexdigest()[:10]
