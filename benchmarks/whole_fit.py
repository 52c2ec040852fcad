"""The whole default fit of 1 million rows beside scikit-learn, and two threads against one.

The clock is the wall's. Both libraries start cold and may use every core. d=10 and K=5.
"""

from functools import partial

from common import best_times, keep_freed_memory, print_table, problem
from sklearn.mixture import GaussianMixture

import mixquorum as mq

N_ROWS = 1_000_000


def beside_scikit_learn():
    table = []
    for overlap in (0.1, 0.3):
        truth, rows = problem(N_ROWS, overlap=overlap)
        ours = mq.DistributedMixture(5, random_state=0)
        peer = GaussianMixture(5, tol=1e-6, max_iter=1000, random_state=0)
        (our_time,) = best_times(partial(ours.fit, rows), repeats=3)
        (peer_time,) = best_times(partial(peer.fit, rows), repeats=1)
        mixtures = ours.mixture_, mq.Summary.from_sklearn(peer, N_ROWS).mixture
        our_error, peer_error = (mq.wasserstein(mixture, truth) for mixture in mixtures)
        times = [our_time, peer_time, peer_time / our_time]
        table.append([overlap, *times, our_error, our_error / peer_error])
    header = ["overlap", "mixquorum, s", "scikit-learn, s", "times faster"]
    print_table("The default fit", [*header, "W1", "W1 over the peer's"], table)


def two_threads():
    truth, rows = problem(N_ROWS)

    def distributed(n_rows, n_sites, n_jobs):
        mq.DistributedMixture(5, n_sites=n_sites, n_jobs=n_jobs, random_state=0).fit(rows[:n_rows])

    cases = {
        "50 passes over 1 million rows": partial(
            mq.fit_local, rows, 5, init=truth, tol=0, max_iter=50
        ),
        "one site of 1 million rows, cold": partial(mq.fit_local, rows, 5, random_state=0),
        "the default fit of 1 million rows": partial(distributed, N_ROWS, "auto"),
        "100 sites of 5,000 rows": partial(distributed, 500_000, 100),
    }
    table = []
    for name, fit in cases.items():
        one, two = best_times(partial(fit, n_jobs=1), partial(fit, n_jobs=2), repeats=4)
        table.append([name, one, two, one / two])
    print_table("Threads", ["case", "one thread, s", "two, s", "times faster"], table)


if __name__ == "__main__":
    two_threads()
    keep_freed_memory()
    beside_scikit_learn()
