"""Tidy tables, and figures of small panels."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from experiments.trial import ATTACKS

_LABELS = {
    "rate": "failure rate",
    "n_sites": "sites",
    "n_samples": "rows at each site",
    "overlap": "largest overlap",
}
_COLOURS = ["#d55e00", "#000000", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
_MARKERS = "o+x^sDv"


def summarize(rows: pd.DataFrame, by: Sequence[str], value: str) -> pd.DataFrame:
    """The count, mean, standard error and quartiles of one value over the replications."""
    groups = rows.groupby(list(by), sort=False)[value]
    table = groups.agg(replications="count", mean="mean", standard_error="sem", median="median")
    return table.assign(lower=groups.quantile(0.25), upper=groups.quantile(0.75)).reset_index()


def by_attack(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with no attack, repeated under each attack as its rate of zero."""
    return pd.concat(
        [rows[rows.attack.isin(["none", attack])].assign(attack=attack) for attack in ATTACKS]
    )


def save_table(table: pd.DataFrame, path: Path, *, show: bool = False) -> None:
    """Write a CSV file, and say where."""
    table.to_csv(path, index=False, float_format="%.6g")
    if show:
        print(table.to_string(index=False, float_format="{:.4f}".format))
    print(f"Wrote {path}")


def save_panels(
    table: pd.DataFrame,
    path: Path,
    *,
    x: str,
    hue: str,
    label: str,
    row: str | None = None,
    y: str = "median",
    log: bool = True,
) -> None:
    """Lines of a summary against `x`: a column of panels for each attack, a row for each `row`.

    A median has its quartiles as a band, and a mean has one standard error.
    """
    if y == "mean":
        table = table.assign(
            lower=table["mean"] - table.standard_error, upper=table["mean"] + table.standard_error
        )
    strips = list(table.groupby(row, sort=False)) if row else [(None, table)]
    hues = list(table[hue].unique())
    figure = Figure((10, 0.7 + 2.6 * len(strips)), layout="constrained")
    panels = figure.subplots(len(strips), table.attack.nunique(), squeeze=False)
    for line, (value, strip) in zip(panels, strips, strict=True):
        line[0].set_ylabel(label)
        for axes, (attack, panel) in zip(line, strip.groupby("attack", sort=False), strict=True):
            few = panel[x].nunique() <= 5
            for name, points in panel.groupby(hue, sort=False):
                style = hues.index(name) % len(_COLOURS)
                colour, marker = _COLOURS[style], _MARKERS[style]
                # Open markers stay visible where methods coincide.
                look = {"marker": marker, "c": colour, "mfc": "none", "ms": 9 if few else 3}
                axes.plot(points[x], points[y], lw=1, label=name, **look)
                axes.fill_between(points[x], points.lower, points.upper, fc=colour, alpha=0.12)
            note = f"{value:,} {_LABELS[row]}" if row in _LABELS else value
            axes.set_title(f"{attack} attack" + (f", {note}" if row else ""), fontsize=10)
            axes.set(xlabel=_LABELS.get(x, x), yscale="log" if log else "linear")
            if few:
                axes.set_xticks(panel[x].unique())
            if log:
                narrow = panel[y].max() < 30 * panel[y].min()
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
            axes.spines[["top", "right"]].set_visible(False)
    handles = dict(zip(*reversed(panels[0, 0].get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=7, frameon=False)
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")
