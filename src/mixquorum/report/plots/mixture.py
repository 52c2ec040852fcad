"""A picture of the components, from the model alone."""

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.checks import listing, name_key
from mixquorum.errors import InputError
from mixquorum.families import Family, Poisson
from mixquorum.report.plots.canvas import COLOURS, axes_for, legend_above, literal
from mixquorum.report.projection import telling_plane
from mixquorum.report.subject import Subject, all_groups, column_labels, covariances_of, model_of
from mixquorum.report.wording import percent, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REACH = 2.0  # of an ellipse, in standard deviations
_LONGEST_LABEL = 56


def plot_mixture(
    model: Subject, ax: "Axes | None" = None, *, columns: Sequence[str | int] | None = None
) -> "Axes":
    """The components as ellipses of two standard deviations, with any rival groups dashed.

    `columns` holds one or two names or positions; one gives the components' densities. Without
    it, a model of more than two columns is shown in the plane that best parts its components.
    """
    result = model_of(model)
    groups, weights, labels = all_groups(result)
    names, size = column_labels(result), result.mixture.n_components
    if columns is None and len(names) > 2:
        means, covariances, loadings = telling_plane(groups, weights)
        titles = [_blend_title(n, axis, names) for n, axis in enumerate(loadings.T, start=1)]
    else:
        chosen = list(range(len(names))) if columns is None else _positions(columns, names)
        groups, titles = groups.select_columns(chosen), [names[j] for j in chosen]
        means, covariances = groups.column_moments()[0], covariances_of(groups)
    ax = axes_for(ax)
    if len(titles) == 1:
        curves = [_density(groups[k], weight) for k, weight in enumerate(weights)]
        places = np.array([curve[curve[:, 1].argmax()] for curve in curves])
        titles.append("Probability" if isinstance(groups, Poisson) else "Density")
    else:
        curves, places = list(map(_ellipse, means, covariances)), means
    for k, (curve, place) in enumerate(zip(curves, places, strict=True)):
        # Weights fit beside the numbers only while there are few.
        text = f"{labels[k]}: {percent(weights[k])}" if len(labels) <= 3 else labels[k]
        _draw(ax, curve, place, text, k, size)
    if groups.n_features == 1:
        ax.set_ylim(0, 1.1 * places[:, 1].max())
    (across, up), properties = literal(titles, _LONGEST_LABEL)
    ax.set_xlabel(across, **properties)
    ax.set_ylabel(up, **properties)
    ax.locator_params(nbins=6)
    legend_above(ax)
    return ax


def _positions(columns: Sequence[str | int], names: tuple[str, ...]) -> list[int]:
    known: dict[object, int] = {name_key(name): j for j, name in enumerate(names)}
    known |= {j: j for j in range(len(names))}
    positions = []
    for column in [columns] if isinstance(columns, str | numbers.Integral) else columns:
        key = name_key(column) if isinstance(column, str) else column
        if key not in known:
            raise InputError(f"The model has no column {column!r}. It has {listing(names)}.")
        positions.append(known[key])
    if not 1 <= len(set(positions)) == len(positions) <= 2:
        raise InputError("Give one column to plot, or two different ones.")
    return positions


def _blend_title(number: int, loadings: Floats, names: tuple[str, ...]) -> str:
    leading = [shortened(names[j], 18) for j in np.argsort(-np.abs(loadings))[:2]]
    return f"Blend {number}, led by {' and '.join(leading)}"


def _ellipse(mean: Floats, covariance: Floats) -> Floats:
    """Points on the outline. Working from the correlation keeps it exact in any units."""
    deviations = np.sqrt(np.maximum(np.diagonal(covariance), np.finfo(float).tiny))
    lag = np.arccos(np.clip(covariance[0, 1] / deviations[0] / deviations[1], -1, 1))
    angles = np.linspace(0, 2 * np.pi, 97)[:, None] - [0, lag]
    outline: Floats = mean + _REACH * deviations * np.cos(angles)
    return outline


def _density(component: Family, weight: float) -> Floats:
    """Points on one weighted density, over the range that holds nearly all of it."""
    draws = component.sample(np.zeros(4000, dtype=np.intp), np.random.default_rng(0))
    # A skewed density may rise without bound at one end, which would flatten all the others.
    mean, variance = (moment.item() for moment in component.column_moments())
    low = max(draws.min(), min(np.quantile(draws, 0.5), draws.min() + 0.02 * variance**0.5))
    grid = np.linspace(low, max(np.quantile(draws, 0.9995), mean), 200)
    if isinstance(component, Poisson):
        grid = np.unique(np.append(grid, grid[-1] + 1).round())
    return np.column_stack([grid, weight * np.exp(component.log_density(grid[:, None])[:, 0])])


def _draw(ax: "Axes", curve: Floats, place: Floats, text: str, k: int, size: int) -> None:
    colour = COLOURS[k % len(COLOURS)] if k < size else "black"
    line: dict[str, Any] = {"color": colour, "linewidth": 1.5, "linestyle": "-"}
    if k >= size:
        line |= {"linestyle": "--", "label": "rival group, left out" if k == size else None}
    elif np.allclose(curve[0], curve[-1], rtol=1e-12, atol=0):
        ax.fill(*curve.T, color=colour, alpha=0.1, linewidth=0)
    ax.plot(*curve.T, **line)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour, "alpha": 0.85}
    ax.annotate(
        text, (place[0], place[1]), ha="center", va="center", color="black", size=9, bbox=box
    )
