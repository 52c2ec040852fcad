"""The memory that a cold local fit takes beyond its rows, in copies of them. Needs Linux.

Each fit has a process of its own. The figure is the rise of its peak resident memory.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import in_fresh_process, print_table, resident_bytes

import mixquorum as mq

SHAPE = 1_000_000, 10


def copies(library: str, k: int) -> float:
    from sklearn.mixture import GaussianMixture

    def fit(rows, k):
        if library == "scikit-learn":
            return GaussianMixture(k, max_iter=2, init_params="random_from_data").fit(rows)
        return mq.fit_local(rows, k, family=library, max_iter=2, random_state=0)

    rows = np.random.default_rng(0).poisson(30, SHAPE).astype(np.float64)  # suits every family
    warnings.simplefilter("ignore")
    fit(rows[:200], 2)  # loads the libraries and the kernels
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident_bytes("VmRSS")
    fit(rows, k)
    return (resident_bytes() - before) / rows.nbytes


if __name__ == "__main__":
    if sys.argv[1:]:
        print(copies(sys.argv[1], int(sys.argv[2])))
    else:
        table = [
            [library, *(in_fresh_process(__file__, library, k) for k in (5, 20))]
            for library in ("gaussian", "poisson", "gamma", "logistic", "scikit-learn")
        ]
        title = "Memory beyond 1 million rows of 10 columns, in copies of them"
        print_table(title, ["fit", "K=5", "K=20"], table)
