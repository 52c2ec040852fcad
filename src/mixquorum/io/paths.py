"""The files that a user means by a folder or a pattern."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mixquorum.checks import printable
from mixquorum.errors import InputError


def expand(patterns: Iterable[str | os.PathLike[str]], folders: bool = True) -> tuple[Path, ...]:
    """Paths, with the files of a folder or of a pattern such as "parts/*.parquet" in its place."""
    paths: list[Path] = []
    for path in map(Path, patterns):
        # Unlike pathlib, os.path does not raise for a name that is too long.
        if folders and os.path.isdir(path):  # noqa: PTH112
            # Spark and Dask leave files such as _SUCCESS and _metadata beside the parts.
            found = [str(p) for p in path.iterdir() if p.is_file() and p.name[0] not in "._"]
            if not found:
                raise InputError(f"{printable(path)}: this folder holds no files. Check the path.")
        else:
            found = [] if os.path.lexists(path) else glob.glob(str(path))  # noqa: PTH207
        paths += map(Path, sorted(found, key=_by_number)) if found else [path]
    return tuple(paths)


def _by_number(name: str) -> str:
    """A key that puts part.2 before part.10, as the rows of a saved table stand."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name)
