"""Hive partitions: folders such as lab=3/, which stand for a column that their files leave out."""

from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

from mixquorum.checks import name_key
from mixquorum.io.remote import Location
from mixquorum.io.tables.source import Block, Request, Source
from mixquorum.io.tables.table import TableOptions

_NULL = "__HIVE_DEFAULT_PARTITION__"


def keys_of(path: Location) -> dict[str, str | None]:
    """The value that the file's folders give each key."""
    pairs = (folder.partition("=") for folder in path.absolute().parts[:-1])
    return {unquote(k): None if v == _NULL else unquote(v) for k, sign, v in pairs if k and sign}


def with_keys(source: Source, path: Location, options: TableOptions) -> Source:
    """The file with a column for each key that the options name as the site, or ignore.

    A key is never fitted: being constant in each file, it would make every site look faulty.
    """
    names = source.heading.names
    named = {name_key(name) for name in (*options.ignore, options.site_column or "")}
    named -= {name_key(name) for name in (*names, *(options.columns or ()))}
    keys = {key: value for key, value in keys_of(path).items() if name_key(key) in named}
    if not keys:
        return source
    values = dict(enumerate(keys.values(), len(names)))

    def blocks(request: Request) -> Iterator[Block]:
        import pyarrow as pa

        stored = request._replace(text=tuple(j for j in request.text if j not in values))
        for block in source.blocks(stored):
            added = {
                j: pa.repeat(pa.scalar(values[j], pa.string()), len(block.lines))
                for j in values.keys() & request.text
            }
            yield block._replace(columns=block.columns | added)

    return replace(source, heading=replace(source.heading, names=(*names, *keys)), blocks=blocks)
