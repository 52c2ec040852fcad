"""Checking, before any long work, that the outputs can be written and are not inputs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mixquorum.errors import InputError
from mixquorum.io.atomic import atomic_write

_TABLES = (".csv", ".tsv", ".parquet", ".pq", ".xlsx", ".npy", ".gz")
_PICTURES = (".pdf", ".png", ".svg")


class _RehearsalError(Exception):
    """Ends a trial write, so that nothing is replaced."""


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[object]) -> None:
    """Refuse an output that cannot be written, or that is an input or another output."""
    taken = {identity(path): "one of the inputs" for path in inputs if isinstance(path, Path)}
    for path in outputs:
        if path is None or is_stream(path):
            continue
        if use := taken.get(identity(path)):
            raise InputError(
                f"{path} is {use}, and writing there would replace it. Choose another name for "
                "the output, or take it out of the inputs."
            )
        taken[identity(path)] = "given for two outputs"
        with suppress(_RehearsalError), atomic_write(path):
            raise _RehearsalError


def check_suffixes(*outputs: Path | None) -> None:
    """Refuse to write a model or a page under a name that promises another format.

    That also saves the table which `-o *.csv` would replace.
    """
    for path in filter(None, outputs):
        if is_table(path) or path.suffix.lower() in _PICTURES:
            raise InputError(
                f"{path} looks like a {'table' if is_table(path) else 'picture'}, and this "
                "output is not one. Choose another name, such as model.json or report.html."
            )


def is_table(path: Path) -> bool:
    """Is it a table, to judge by its name?"""
    return path.suffix.lower() in _TABLES


def identity(path: Path) -> object:
    """What all names and links of one file share."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def is_stdout(path: Path) -> bool:
    """Is it standard output, which then has no room for a summary?"""
    return path.as_posix() in ("/dev/stdout", "/dev/fd/1")


def is_stream(path: Path) -> bool:
    """Is it a pipe, a device or a standard stream, which can be written only once?"""
    if path.as_posix().startswith(("/dev/std", "/dev/fd/")):
        return True
    try:
        return path.exists() and not (path.is_file() or path.is_dir())
    except OSError:
        return False
