"""How CFMR's error depends on rho and on lam, at an overlap of 0.3."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mixquorum as mq
from experiments.reporting import by_attack, save_panels, save_table, summarize
from experiments.runner import Row, output_folder, parser, run
from experiments.trial import RememberedKL, Trial, grid, pool_of, splits, under_attack
from mixquorum import study

RHOS = np.linspace(1, 3, 21).round(1)
LAMS = (1, 5, 10, 20, 30, 40, 60, 80, 100)


def sweep(trial: Trial, parameter: str, **setting: float) -> Iterator[Row]:
    federation = trial.attacked(**setting)
    pool, divergence = pool_of(federation), RememberedKL()
    oracle = mq.wasserstein(study.component_oracle(federation), federation.truth)
    alignments = {}  # the anchor does not depend on rho
    for value in {"rho": RHOS, "lam": LAMS}[parameter]:
        method = mq.CFMR(**{parameter: value})
        if method.lam not in alignments:
            alignments[method.lam] = method.select_anchor(pool, divergence)
        mixture = method.aggregate_given(pool, divergence, alignments[method.lam]).mixture
        yield {parameter: value, "w1": mq.wasserstein(mixture, federation.truth), "oracle": oracle}


def report(rows: pd.DataFrame, path: Path, parameter: str, hue: str, legend: str) -> None:
    """Mean W1 in a table, and as a multiple of C-Oracle's in a figure."""
    rows, keys = by_attack(rows), ["attack", hue, parameter]
    oracle = summarize(rows, keys, "oracle")["mean"]
    table = summarize(rows, keys, "w1").assign(oracle=oracle)
    save_table(table, path.with_suffix(".csv"))
    ratios = table.assign(
        mean=table["mean"] / oracle,
        standard_error=summarize(rows.assign(gap=rows.w1 - rows.oracle), keys, "gap").standard_error
        / oracle,
        legend=table[hue].map(legend.format),
    )
    label = "mean W1 over C-Oracle's"
    save_panels(
        ratios,
        path.with_suffix(".png"),
        x=parameter,
        y="mean",
        hue="legend",
        label=label,
        log=False,
    )


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=100)
    command.add_argument("parameter", choices=["rho", "lam"])
    options = command.parse_args(arguments)
    folder, parameter = output_folder(options), options.parameter
    setting = grid(parameter=[parameter], overlap=[0.3], n_sites=[100], n_samples=[10_000])
    rows = run(sweep, under_attack(setting), options)
    report(rows, folder / parameter, parameter, "rate", "failure rate {}")
    if parameter == "rho":
        settings = [{"parameter": parameter, **split} for split in splits(overlap=0.3)]
        rows = run(sweep, under_attack(settings, (0.2,)), options)
        report(rows, folder / "rho-machines", parameter, "n_sites", "{} sites")


if __name__ == "__main__":
    main()
