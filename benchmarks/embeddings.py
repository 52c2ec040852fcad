"""A diagonal model of 100,000 simulated embeddings: 768 columns, K=32, 20 sites. Needs Linux.

The clock is the wall's. Memory is the rise of the process's peak during the fit.
"""

import time
from pathlib import Path

import numpy as np
from common import print_table, resident_bytes
from sklearn.metrics import adjusted_rand_score

import mixquorum as mq

N_ROWS, N_FEATURES, K, N_SITES = 100_000, 768, 32, 20

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    # No single column parts two clusters: their means differ by under half a deviation in each.
    means, variances = rng.normal(0, 0.3, (K, N_FEATURES)), rng.uniform(0.7, 1.4, (K, N_FEATURES))
    truth = mq.Mixture(rng.dirichlet(np.full(K, 10)), mq.DiagonalGaussian(means, variances))
    rows, labels = truth.sample(N_ROWS, random_state=0)
    mq.fit_local(rows[:200], 2, covariance_type="diag")  # loads the kernels
    model = mq.DistributedMixture(K, covariance_type="diag", n_sites=N_SITES, random_state=0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, began = resident_bytes("VmRSS"), time.perf_counter()
    model.fit(rows)
    seconds, gigabytes = time.perf_counter() - began, (resident_bytes() - before) / 1e9
    figures = {
        "seconds": seconds,
        "GB of rows": rows.nbytes / 1e9,
        "GB beyond them": gigabytes,
        "rounds": model.n_rounds_,
        "MB exchanged": model.aggregation_.bytes_exchanged / 1e6,
        "ARI": adjusted_rand_score(labels, model.predict(rows)),
        "trusted": model.aggregation_.trusted,
    }
    print_table("Embeddings", list(figures), [list(figures.values())])
