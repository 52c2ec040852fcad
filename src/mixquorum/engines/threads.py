"""Sites as threads of this process."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mixquorum.arrays import Ints
from mixquorum.engines import layout
from mixquorum.engines.deadlines import run_each, warm_up
from mixquorum.engines.files import Files
from mixquorum.engines.job import Job
from mixquorum.engines.spool import spooled
from mixquorum.engines.survey import survey_all, survey_site
from mixquorum.engines.wire import Loader, SiteData, collect, failure, overdue, serve
from mixquorum.io.messages import encode_request
from mixquorum.local.policy import Policy
from mixquorum.rounds import Answers, Request
from mixquorum.rounds.resuming import Survey
from mixquorum.rounds.site import family_of
from mixquorum.summary import Fault
from mixquorum.threads import thread_count


@contextmanager
def connect(data: Any, job: Job) -> Iterator["ThreadSites"]:
    """Sites from one table in memory, from `Files`, or from a mapping of their names to loaders."""
    from threadpoolctl import threadpool_limits

    n_threads = thread_count(job.n_jobs)
    with ExitStack() as stack:
        if isinstance(data, Files):
            loaders: Mapping[str, Loader] = stack.enter_context(spooled(data.for_job(job), job))
        else:
            loaders = data if isinstance(data, Mapping) else split(data, job)
        if job.timeout is not None:
            warm_up(job.request.settings.family)
        # This pool shares out the chunks of large sites when there are too few to go round.
        chunk_pool = ThreadPoolExecutor(n_threads)
        stack.callback(chunk_pool.shutdown, wait=False, cancel_futures=True)
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        few = len(loaders) < 2 * n_threads
        unseen = isinstance(data, Mapping) or job.policy
        surveys = () if unseen else chunk_pool.map(_survey, loaders.values())
        survey = survey_all(dict(zip(loaders, surveys, strict=False)))
        yield ThreadSites(loaders, job, n_threads, chunk_pool if few else None, survey)


def _survey(load: Loader) -> Survey | None:
    try:
        return survey_site(load())
    except TimeoutError:
        return None


@dataclass(frozen=True, eq=False)
class ThreadSites:
    """Each site is a task on a thread. Bad input is the caller's own, so it is raised."""

    loaders: Mapping[str, Loader]
    job: Job
    n_threads: int
    chunk_pool: Executor | None
    survey: Survey | None = None
    latest: dict[str, Future[bytes | Fault]] = field(default_factory=dict)

    def ask(self, request: Request, policy: Policy | None = None) -> Answers:
        payload = encode_request(request)
        replies: dict[str, bytes | Fault] = dict.fromkeys(self.loaders, overdue(self.job.timeout))
        # A site that is still at an earlier round's task is not given another.
        tasks = {
            name: partial(self._serve, load, payload, policy)
            for name, load in self.loaders.items()
            if name not in self.latest or self.latest[name].done()
        }
        outcomes = run_each(tasks, self.n_threads, self.job.timeout)
        for count, (name, future) in enumerate(outcomes, 1):
            self.latest[name] = future
            if future.done():
                replies[name] = future.result()
            if self.job.on_answer:
                self.job.on_answer(count, len(tasks))
        return collect(payload, list(replies), list(replies.values()))

    def _serve(self, load: Loader, payload: bytes, policy: Policy | None) -> bytes | Fault:
        try:
            rows, columns = load()
            return serve(
                SiteData(replace(rows, executor=self.chunk_pool), columns), payload, policy
            )
        except TimeoutError:
            return overdue(self.job.timeout)
        except (ArithmeticError, MemoryError, OSError, np.linalg.LinAlgError) as error:
            return failure(error)


def split(table: Any, job: Job) -> dict[str, Loader]:
    """One table as sites: by `job.groups`, or dealt at random."""
    declared = job.request.settings.declared
    given = layout.from_table(table, job.sample_weight, job.groups, job.columns, declared)
    piece = layout.checked(given, family_of(job.request))
    n_rows, n_features = piece.values.shape
    scale = layout.weight_scale(n_rows, piece.mass)
    dealt = piece.codes is None or job.shuffle
    if piece.codes is None or dealt:
        n_sites = job.site_count(n_rows, n_features)
        names = tuple(map(str, range(n_sites)))
        codes = job.dealer(n_sites)(0, n_rows)
    else:
        names, codes = piece.labels, piece.codes
    sites = dict(zip(names, layout.members(codes, len(names)), strict=True))

    def gather(rows: Ints) -> SiteData:
        return piece.take(rows).as_site(scale, dealt)

    return {
        name: cache(partial(gather, sites[name]))
        for name in layout.in_order(sites)
        if len(sites[name])
    }
