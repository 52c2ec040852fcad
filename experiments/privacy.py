"""What differential privacy costs: the loss of log-likelihood per row, by epsilon and by rows.

The rows are seeded. The noise cannot be, so a second run gives slightly different figures.
"""

import os
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mixquorum as mq
from experiments.real_data import TABLES
from experiments.reporting import save_table
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import Trial, grid
from mixquorum import study

DELTA, N_SITES = 1e-6, 10
EPSILONS = (0.3, 1, 3, 10)
# Round figures about each column's range. They stand for what a user would know beforehand.
BOUNDS = {
    "pulsars": ([0, 0, -5, -5, 0, 0, -5, -5], [200, 100, 10, 70, 250, 120, 40, 1200]),
    "cytometry": (-1000, 5000),
}


def _private_fit(rows, sites, k: int, privacy: mq.Privacy, seed: int) -> mq.Model:
    estimator = mq.DistributedMixture(k, privacy=privacy, random_state=seed, n_jobs=1)
    with warnings.catch_warnings(action="ignore", category=mq.MixquorumWarning):
        return estimator.fit(rows, groups=sites).aggregation_


def simulated(
    trial: Trial, n_samples: int, epsilon: float, shift: float = 0, rounds: int = 12
) -> Iterator[Row]:
    """Two of the ten sites move every row by `shift` deviations of a cluster, in one column."""
    rng = trial.rng("privacy")
    truth = study.random_mixture(3, 4, 0.05, rng)
    fresh, rows = truth.sample(50_000, rng)[0], truth.sample(n_samples, rng)[0]
    sites = np.arange(n_samples) % N_SITES
    rows[sites < 2, 0] += shift * np.sqrt(truth.weights @ truth.components.covariances[:, 0, 0])
    privacy = mq.Privacy(epsilon, DELTA, (-3, 4), rounds=rounds)  # the means lie in the unit cube
    model = _private_fit(rows, sites, 3, privacy, trial.replication)
    loss = np.mean(truth.score_samples(fresh) - model.score_samples(fresh))
    yield {"loss": loss, "trusted": model.trusted}


@cache
def _table(name: str, every: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows, their sites, and the score of a pooled fit without privacy."""
    table, path = TABLES[name], Path(os.environ["MIXQUORUM_DATA"], "tables", TABLES[name].file)
    frame = (pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)).iloc[::every]
    rows = frame.drop(columns=list(table.labels)).to_numpy(np.float64)
    sites = frame["lab"].to_numpy() if "lab" in frame else np.arange(len(rows)) % N_SITES
    with warnings.catch_warnings(action="ignore", category=mq.MixquorumWarning):
        pooled = mq.fit_local(rows, table.n_components, background=False, random_state=0, n_jobs=1)
    return rows, sites, pooled.log_likelihood


def on_tables(trial: Trial, table: str, every: int, epsilon: float) -> Iterator[Row]:
    rows, sites, pooled = _table(table, every)
    privacy = mq.Privacy(epsilon, DELTA, BOUNDS[table])
    model = _private_fit(rows, sites, TABLES[table].n_components, privacy, trial.replication)
    loss = pooled - model.score_samples(rows).mean()
    yield {"n_samples": len(rows), "loss": loss, "trusted": model.trusted}


def main(arguments: list[str] | None = None) -> None:
    parts = {
        "rows": (simulated, grid(n_samples=[2000, 20_000, 200_000], epsilon=EPSILONS)),
        "shifts": (simulated, grid(n_samples=[200_000], epsilon=[1], shift=[0.3, 1, 3, 30])),
        "rounds": (simulated, grid(n_samples=[20_000, 200_000], epsilon=[1], rounds=[1, 4])),
        "pulsars": (on_tables, grid(table=["pulsars"], every=[1], epsilon=EPSILONS)),
        "cytometry": (on_tables, grid(table=["cytometry"], every=[10, 1], epsilon=EPSILONS)),
    }
    command = parser(__doc__, replications=5)
    command.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    options = command.parse_args(arguments)
    has_data = Path(os.environ.get("MIXQUORUM_DATA", ""), "tables").is_dir()
    if not has_data and set(options.parts) & set(BOUNDS):
        command.error("set MIXQUORUM_DATA to the folder that holds tables/ (docs/contributing.md)")
    for name in options.parts:
        rows = run(*parts[name], options)
        settings = [key for key in rows if key not in ("replication", "loss", "trusted", "every")]
        table = rows.groupby(settings, sort=False).agg(
            median=("loss", "median"), worst=("loss", "max"), trusted=("trusted", "mean")
        )
        save_table(table.reset_index(), output_folder(options) / f"privacy-{name}.csv", show=True)


if __name__ == "__main__":
    main()
