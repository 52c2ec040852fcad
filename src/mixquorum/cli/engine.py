"""The options that say where the work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from mixquorum.cli.flags import Engine, Jobs, Scheduler
from mixquorum.errors import InputError


class Where(NamedTuple):
    """An engine that is installed, and the cluster to start or join for it."""

    engine: str
    scheduler: str | None
    jobs: int | None

    @contextmanager
    def cluster(self) -> Iterator[Any]:
        """The Dask client, which is the active one for as long as the context lasts, or None."""
        if self.engine != "dask":
            yield None
            return
        from mixquorum.engines.dask.cluster import joined, started

        with started(self.jobs) if self.scheduler is None else joined(self.scheduler) as client:
            yield client


def engine_flags(engine: Engine = None, scheduler: Scheduler = None, jobs: Jobs = None) -> Where:
    """Where the work runs. A scheduler implies Dask."""
    from mixquorum.engines import engine_named
    from mixquorum.threads import thread_count

    name = (engine or ("threads" if scheduler is None else "dask")).lower()
    engine_named(name)
    if name == "flower":
        raise InputError(
            "With Flower the rows stay at their sites, so there are no files to read here. "
            "Start the Flower app with `flwr run`, or use --engine threads or dask."
        )
    if scheduler is not None and name != "dask":
        raise InputError("--scheduler joins a Dask cluster. Leave it out, or use --engine dask.")
    thread_count(jobs)
    return Where(name, scheduler, jobs)
