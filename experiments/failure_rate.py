"""Compare the estimators as the failure rate and the total sample size vary, at 100 sites."""

import numpy as np
import pandas as pd

from experiments.comparison import compare, report
from experiments.reporting import by_attack, save_table, summarize
from experiments.runner import output_folder, parser, run
from experiments.trial import SITE_SIZES, grid, under_attack


def against_oracle(rows: pd.DataFrame) -> pd.DataFrame:
    """CFMR's mean W1 over C-Oracle's, with the standard error of a ratio of paired means."""
    keys = ["attack", "rate", "n_samples"]
    w1 = rows.pivot(index=[*keys, "replication"], columns="method", values="w1")
    means = w1.groupby(keys).mean()
    ratio = means["CFMR"] / means["C-Oracle"]
    residuals = (w1["CFMR"] - ratio * w1["C-Oracle"]) / means["C-Oracle"]
    return pd.DataFrame(
        {"ratio": ratio, "standard_error": residuals.groupby(keys).sem()}
    ).reset_index()


def convergence(rows: pd.DataFrame) -> pd.DataFrame:
    """The slope of log W1 on log N within each replication, whose sizes share their truth."""
    keys = ["attack", "rate", "method"]
    slopes = rows.groupby([*keys, "replication"])[["n_samples", "w1"]].apply(
        lambda sizes: np.polyfit(np.log(sizes.n_samples), np.log(sizes.w1), 1)[0]
    )
    return summarize(slopes.reset_index(name="slope"), keys, "slope")


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, replications=300)
    command.add_argument("--overlap", type=float, default=0.1, help="the appendix has 0.3")
    options = command.parse_args(arguments)
    sizes = grid(overlap=[options.overlap], n_sites=[100], n_samples=SITE_SIZES)
    rows = run(compare, under_attack(sizes), options)
    stem = output_folder(options) / f"failure-rate-{options.overlap}"
    report(rows, stem, x="rate", row="n_samples")
    save_table(against_oracle(by_attack(rows)), stem.with_name(f"{stem.name}-ratio.csv"), show=True)
    slopes = convergence(rows[rows.method.isin(["CFMR", "C-Oracle"])])
    save_table(slopes, stem.with_name(f"{stem.name}-slope.csv"), show=True)


if __name__ == "__main__":
    main()
