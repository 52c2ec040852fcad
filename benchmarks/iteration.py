"""One EM iteration, and scoring, beside scikit-learn and pomegranate, on one thread each.

An iteration's time is the difference between a long fit and a short one from the same start, so
no library is charged for its checks or its setup. The clock is the process's CPU time.
"""

import time
import warnings
from functools import partial

import numpy as np
from common import best_times, pomegranate, print_table, problem, scikit_learn
from threadpoolctl import threadpool_limits

import mixquorum as mq

timed = partial(best_times, clock=time.process_time)
TIMES = ["mixquorum, ns", "scikit-learn, ns", "pomegranate, ns"]


def fit_ours(start, rows, iterations):
    options = {"tol": 0, "max_iter": iterations, "accelerate": False, "n_jobs": 1}
    mq.fit_local(rows, start.n_components, family=start.components.name, init=start, **options)


def fit_scikit_learn(start, rows, iterations):
    scikit_learn(start, tol=0, max_iter=iterations).fit(rows)


def fit_pomegranate(start, rows, iterations):
    model = pomegranate(start)
    for _ in range(iterations):
        model.summarize(rows)
        model.from_summaries()


def iteration_times(start, rows):
    """Nanoseconds per row and iteration, for each library that has the family."""
    fits = {0: (fit_ours, 20)}
    if isinstance(start.components, mq.Gaussian):
        fits[1] = fit_scikit_learn, 4
    if pomegranate(start) is not None:
        fits[2] = fit_pomegranate, 3
    tasks = [partial(fit, start, rows, n) for fit, more in fits.values() for n in (1, 1 + more)]
    short, long = timed(*tasks).reshape(-1, 2).T
    times = np.full(3, np.nan)
    times[list(fits)] = (long - short) / [more for _, more in fits.values()] / len(rows) * 1e9
    return times


def gaussian_iterations():
    square, table = np.ones((1000, 1000)), []
    for n, d, k, target in [(100_000, 10, 5, 17), (100_000, 2, 3, 35), (20_000, 50, 10, 3)]:
        times = iteration_times(*problem(n, d, k))
        flops_per_ns = 2 * len(square) ** 3 / timed(lambda: square @ square)[0] / 1e9
        flops = 2 * k * d * (d + 3)  # whitening and its square, then first and second moments
        share = f"{flops / flops_per_ns / times[0]:.0%} of {flops_per_ns:.0f} Gflop/s"
        table.append([f"{n:,} rows, d={d}, K={k}", *times, *times[1:] / times[0], target, share])
    header = ["case", *TIMES, "x scikit-learn", "x pomegranate", "target", "matrix-product rate"]
    print_table("A Gaussian EM iteration, per row", header, table)


def other_iterations():
    first, second = np.random.default_rng(0).uniform(2, 10, (2, 5, 10))
    families = {
        mq.Poisson(first): 5,
        mq.Gamma(first, second): 5,
        mq.Logistic(first, second / 9): "",
    }
    table = []
    for components, target in families.items():
        truth = mq.Mixture(np.full(5, 0.2), components)
        ours, _, peer = iteration_times(truth, truth.sample(100_000, random_state=0)[0])
        table.append([components.name, ours, peer, peer / ours, target])
    header = ["family", *TIMES[::2], "x pomegranate", "target"]
    print_table("An EM iteration, per row: 100,000 rows, d=10, K=5", header, table)


def scoring():
    truth, rows = problem(100_000)
    models = [truth, scikit_learn(truth, max_iter=1).fit(rows), pomegranate(truth)]
    table = []
    for name, other_name in [("predict", "predict"), ("score_samples", "log_probability")]:
        pairs = zip(models, [name, name, other_name], strict=True)
        tasks = [partial(getattr(model, method), rows) for model, method in pairs if model]
        times = np.append(timed(*tasks, repeats=10) / len(rows) * 1e9, np.nan)[:3]
        table.append([name, *times, *times[1:] / times[0], 8])
    header = ["method", *TIMES, "x scikit-learn", "x pomegranate", "target"]
    print_table("Scoring, per row: 100,000 rows, d=10, K=5", header, table)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*did not converge")
    with threadpool_limits(1):
        gaussian_iterations()
        other_iterations()
        scoring()
