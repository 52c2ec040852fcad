"""Sites as threads of this process."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mixquorum import limits
from mixquorum.arrays import Ints
from mixquorum.checks import check_sample_weight
from mixquorum.engines.job import Job
from mixquorum.engines.wire import SiteData, collect, failure, overdue, serve
from mixquorum.errors import InputError
from mixquorum.io.messages import encode_request
from mixquorum.local.fit import check_site
from mixquorum.local.passes import Rows
from mixquorum.rounds import Answers, Request
from mixquorum.rounds.site import family_of
from mixquorum.summary import Fault
from mixquorum.threads import thread_count

# Gives a site's rows each time that they are needed, so they need not stay in memory.
Loader = Callable[[], SiteData]


@contextmanager
def connect(data: Any, job: Job) -> Iterator["ThreadSites"]:
    """Sites from one table in memory, or from a mapping of their names to loaders."""
    from threadpoolctl import threadpool_limits

    loaders = data if isinstance(data, Mapping) else split(data, job)
    n_threads = thread_count(job.n_jobs)
    # The second pool shares out the chunks of large sites when there are too few to go round.
    pools = ThreadPoolExecutor(n_threads), ThreadPoolExecutor(n_threads)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield ThreadSites(
                loaders, job, pools[0], pools[1] if len(loaders) < 2 * n_threads else None
            )
    finally:
        for pool in pools:
            pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True, eq=False)
class ThreadSites:
    """Each site is a task in a pool. Bad input is the caller's own, so it is raised."""

    loaders: Mapping[str, Loader]
    job: Job
    pool: Executor
    chunk_pool: Executor | None

    def ask(self, request: Request) -> Answers:
        payload = encode_request(request)
        futures = [self.pool.submit(self._serve, load, payload) for load in self.loaders.values()]
        with suppress(TimeoutError):
            for count, future in enumerate(as_completed(futures, self.job.timeout), 1):
                future.result()
                if self.job.on_answer:
                    self.job.on_answer(count, len(futures))
        return collect(payload, list(self.loaders), [self._reply(future) for future in futures])

    def _serve(self, load: Loader, payload: bytes) -> bytes | Fault:
        try:
            rows, columns = load()
            return serve(SiteData(replace(rows, executor=self.chunk_pool), columns), payload)
        except (ArithmeticError, MemoryError, OSError, np.linalg.LinAlgError) as error:
            return failure(error)

    def _reply(self, future: Future[bytes | Fault]) -> bytes | Fault:
        if future.cancel() or not future.done():
            return overdue(self.job.timeout)
        return future.result()


def split(table: Any, job: Job) -> dict[str, Loader]:
    """One table as sites: by `job.groups`, or dealt at random."""
    values = check_site(table, None, family_of(job.request), job.columns).values
    weights = check_sample_weight(job.sample_weight, len(values))
    present = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    if job.groups is None:
        dealt = np.random.default_rng(job.request.seed).permutation(present)
        hands = np.array_split(dealt, job.site_count(len(present), values.shape[1]))
        members = {str(index): hand for index, hand in enumerate(hands)}
    else:
        members = _grouped(job.groups, len(values), present)

    def gather(indices: Ints) -> SiteData:
        indices = np.sort(indices)
        rows = Rows(values.take(indices, axis=0), None if weights is None else weights[indices])
        return SiteData(rows, job.columns)

    return {name: cache(partial(gather, indices)) for name, indices in members.items()}


def _grouped(groups: Any, n_rows: int, present: Ints) -> dict[str, Ints]:
    labels = np.asarray(groups)
    if labels.shape != (n_rows,):
        raise InputError(
            f"groups needs one site for each of the {n_rows} rows, got shape {labels.shape}."
        )
    labels = (labels.astype(str) if labels.dtype == object else labels)[present]
    names, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if len(names) > limits.MAX_SITES:
        raise InputError(
            f"groups names {len(names):,} sites and the limit is {limits.MAX_SITES:,}. "
            "Check that it is the column of sites, or merge some."
        )
    members = np.split(present[np.argsort(codes, kind="stable")], np.cumsum(sizes)[:-1])
    return dict(zip(map(str, names), members, strict=True))
