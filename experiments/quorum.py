"""Every method against every attack in the catalogue, as mean W1 over C-Oracle's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import pandas as pd

import mixquorum as mq
from experiments.reporting import save_table
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import Trial
from mixquorum import study
from mixquorum.aggregation import METHODS

OVERLAPS = (0.1, 0.3)


@lru_cache(maxsize=2)
def _honest(trial: Trial, population: study.Population, overlap: float) -> study.Federation:
    return population.simulate(overlap, trial.rng("catalogue", population, overlap))


def withstand(
    trial: Trial, overlap: float, scenario: str, method: str, n_sites: int
) -> Iterator[Row]:
    case = study.CATALOGUE[scenario]
    honest = _honest(trial, replace(case.population, n_sites=n_sites), overlap)
    # Methods that ask for the failure rate are told it, as in the paper.
    settings = {"fraction": case.rate} if hasattr(METHODS[method], "fraction") else {}
    for strength, attack in case.variants().items():
        attacked = attack(honest, case.rate, trial.rng("attack", scenario, overlap))
        try:
            result = mq.aggregate(attacked.summaries, METHODS[method](**settings))
            error, trusted = mq.wasserstein(result.mixture, attacked.truth), result.trusted
        except mq.NoQuorumError:
            error, trusted = math.nan, False
        oracle = mq.wasserstein(study.component_oracle(attacked), attacked.truth)
        yield {"strength": strength or 0.0, "w1": error, "oracle": oracle, "trusted": trusted}


def worst_cases(rows: pd.DataFrame) -> pd.DataFrame:
    """Each scenario at its worst strength, over all results and over the trusted ones alone."""
    keys = ["overlap", "scenario", "method"]

    def ratios(some: pd.DataFrame) -> pd.Series:
        means = some.dropna().groupby([*keys, "strength"], sort=False)[["w1", "oracle"]].mean()
        return (means.w1 / means.oracle).groupby(keys, sort=False).max()

    trusted = rows.groupby([*keys, "strength"], sort=False).trusted.mean()
    columns = {
        "replications": rows.groupby(keys, sort=False).replication.nunique(),
        "ratio": ratios(rows),
        "ratio_when_trusted": ratios(rows[rows.trusted]),
        "least_share_trusted": trusted.groupby(keys, sort=False).min(),
    }
    return pd.DataFrame(columns).reset_index()


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=20)
    command.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    command.add_argument("--scenarios", nargs="+", choices=list(study.CATALOGUE), metavar="NAME")
    options = command.parse_args(arguments)
    settings = [
        {"overlap": overlap, "scenario": name, "method": method, "n_sites": case.population.n_sites}
        for overlap in OVERLAPS
        for name, case in study.CATALOGUE.items()
        if name in (options.scenarios or study.CATALOGUE)
        for method in options.methods
    ]
    table = worst_cases(run(withstand, settings, options))
    save_table(table, output_folder(options) / "quorum.csv", show=True)


if __name__ == "__main__":
    main()
