"""How many threads to use."""

import os

from mixquorum.checks import check_count


def thread_count(n_jobs: int | None) -> int:
    """`n_jobs` as a number of threads: None or -1 for every core, -2 for all but one."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if n_jobs is None:
        return cores
    if isinstance(n_jobs, int) and n_jobs < 0:
        return max(1, cores + 1 + n_jobs)
    return check_count("n_jobs", n_jobs, 4096)
