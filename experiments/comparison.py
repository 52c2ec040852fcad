"""The paper's seven estimators on one attacked federation, for the three comparisons."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import mixquorum as mq
from experiments.reporting import by_attack, save_panels, save_table, summarize
from experiments.runner import Row
from experiments.trial import Trial, pool_of
from mixquorum import study

_BLOCKS = {"mean": "means", "covariance": "covariances", "weight": "weights"}
_STARTS = 3  # the default of 100 makes a comparison several times slower
_TEST_ROWS = 10_000


def estimates(
    federation: study.Federation, rate: float, block: str | None = None
) -> dict[str, mq.Mixture]:
    """Each estimator's mixture. TRIM and Filtering are told the truth about the attack."""
    pool = pool_of(federation)
    methods = {
        "Filtering": mq.Filtering(rate, block),
        "TRIM": mq.Trim(rate, n_starts=_STARTS),
        "DFMR": mq.DFMR(n_starts=_STARTS),
        "Vanilla": mq.MR(n_starts=_STARTS),
    }
    return {
        "CFMR": mq.CFMR().rule(pool).mixture,
        "C-Oracle": study.component_oracle(federation),
        **{name: method.rule(pool).mixture for name, method in methods.items()},
    }


def compare(trial: Trial, attack: str, rate: float, **sites: float) -> Iterator[Row]:
    """W1 from the truth, and agreement with the truth's clustering of fresh rows."""
    federation = trial.attacked(attack, rate, **sites)
    truth = federation.truth
    rows, _ = truth.sample(_TEST_ROWS, trial.rng("test rows"))
    mixtures = estimates(federation, rate, _BLOCKS.get(attack))
    mixtures["M-Oracle"] = study.machine_oracle(federation)
    for method, mixture in mixtures.items():
        w1, ari = mq.wasserstein(mixture, truth), study.ari(mixture, truth, rows)
        yield {"method": method, "w1": w1, "ari": ari}


def report(rows: pd.DataFrame, stem: Path, x: str, row: str | None = None) -> None:
    """A table and a figure for W1, and the same for the ARI."""
    rows, keys = by_attack(rows), ["attack", *([row] if row else []), x, "method"]
    w1, ari = (summarize(rows, keys, value) for value in ("w1", "ari"))
    # On a log scale the shortfall from one shows the differences among good methods too.
    shortfall = summarize(rows.assign(ari=1 - rows.ari), keys, "ari")
    for name, table, plotted, label in (("w1", w1, w1, "W1"), ("ari", ari, shortfall, "1 - ARI")):
        path = stem.with_name(f"{stem.name}-{name}")
        save_table(table, Path(f"{path}.csv"))
        save_panels(plotted, Path(f"{path}.png"), x=x, row=row, hue="method", label=label)
