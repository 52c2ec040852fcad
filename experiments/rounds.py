"""What later rounds gain on small, heavily overlapping sites, and how often K is found."""

from collections.abc import Iterator

import numpy as np

import mixquorum as mq
from experiments.liars import LyingSites, wandering
from experiments.reporting import save_table
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import Trial, grid
from mixquorum import study


def _draw(
    trial: Trial, k: int, d: int, overlap: float, n_sites: int, n_samples: int
) -> tuple[mq.Mixture, list[np.ndarray]]:
    rng = trial.rng("rounds", k, d, overlap)
    truth = study.random_mixture(k, d, overlap, rng)
    return truth, [truth.sample(n_samples, rng)[0] for _ in range(n_sites)]


def from_cold_starts(trial: Trial, n_sites: int, n_samples: int) -> Iterator[Row]:
    truth, tables = _draw(trial, 5, 10, 0.3, n_sites, n_samples)
    seed = trial.replication
    summaries = [mq.fit_local(rows, 5, random_state=seed, n_jobs=1) for rows in tables]
    fits = {
        "pooled, from the truth": mq.fit_local(np.vstack(tables), 5, init=truth, n_jobs=1),
        "one round of Quorum": mq.aggregate(summaries),
        "default": LyingSites(tables).fit(5, seed),
    }
    for name, fit in fits.items():
        rounds = getattr(fit, "n_rounds", 0)
        yield {"fit": name, "w1": mq.wasserstein(fit.mixture, truth), "rounds": rounds}


def choosing_k(trial: Trial, k: int, d: int, n_sites: int, n_samples: int) -> Iterator[Row]:
    _, tables = _draw(trial, k, d, 0.1, n_sites, n_samples)
    sites = LyingSites(tables, n_sites // 5, wandering(trial.rng("lies", k, d)))
    model = sites.fit("auto", trial.replication)
    yield {"found": model.mixture.n_components == k, "trusted": model.trusted}


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__, replications=20).parse_args(arguments)
    folder = output_folder(options)
    rows = run(from_cold_starts, grid(n_sites=[40], n_samples=[1000]), options)
    table = rows.groupby("fit", sort=False)[["w1", "rounds"]].mean()
    table = table.assign(ratio=table.w1 / table.w1.iloc[0])
    save_table(table.reset_index(), folder / "cold-starts.csv", show=True)
    shapes = [{"k": k, "d": d, "n_sites": 20, "n_samples": 1000} for k, d in ((5, 10), (3, 2))]
    table = run(choosing_k, shapes, options).groupby(["k", "d"])[["found", "trusted"]].mean()
    save_table(table.reset_index(), folder / "choosing-k.csv", show=True)


if __name__ == "__main__":
    main()
