"""The public plots, checked by what they put on the axes."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mixquorum as mq
from mixquorum import report
from mixquorum.families import FAMILIES
from mixquorum.report.projection import telling_pair, telling_plane
from tests.families.examples import random_mixture
from tests.report import examples

pytestmark = pytest.mark.filterwarnings("error")


def drawn(plot, model, **options):
    ax = Figure((4, 3), dpi=40).add_subplot()
    assert plot(model, ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def marks(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def in_units(mixture, scales, shift=0.0):
    gaussian = mixture.components
    covariances = gaussian.covariances * np.outer(scales, scales)
    return mq.Mixture(mixture.weights, mq.Gaussian(gaussian.means * scales + shift, covariances))


def test_sites_are_drawn_worst_first_with_a_shape_for_each_fate():
    ax = drawn(report.plot_sites, examples.troubled())
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names[:4] == ["late", "lab-1", "lab-3", "lab-2"]
    assert marks(ax)["dropped"].tolist() == [[2, 1]]
    assert marks(ax)["missing"].tolist() == [[0, 0], [1, 0], [2, 0], [0, 2]]
    assert len({line.get_marker() for line in ax.lines}) == 4


def test_of_many_sites_the_plot_says_how_few_it_shows():
    ax = drawn(report.plot_sites, examples.crowd(1000, 2, n_troubled=5))
    assert ax.get_ylabel() == "The 30 most troubled of 1,000 sites"
    assert len(marks(ax)["dropped"]) == 5


def test_distances_are_multiples_of_the_threshold():
    model = examples.troubled()
    verdict, found = model.sites[1].components[2], marks(drawn(report.plot_distances, model))
    ((x, y),) = found["dropped (1)"]
    assert (x, round(y)) == (pytest.approx(verdict.distance / verdict.threshold), 2)
    assert (found["kept (31)"][:, 0] < 1).all()
    assert (found["threshold"][:, 0] == 1).all()


def test_without_thresholds_the_distances_are_plain():
    ax = drawn(report.plot_distances, examples.troubled("mr"))
    assert list(marks(ax)) == ["kept (32)"]
    assert ax.get_xlabel() == "Distance"


@pytest.mark.parametrize("method", ["quorum", "cfmr"])  # the second has thresholds of zero here
def test_a_wild_distance_stays_in_view(method):
    first, *rest = examples.summaries()
    ax = drawn(report.plot_distances, mq.aggregate([examples.moved(first, 0, 1e50), *rest], method))
    low, high = ax.get_xlim()
    assert low < marks(ax)["dropped (1)"][0, 0] < high < 1e5
    assert ax.get_xticklabels()[-1].get_text().startswith("≥")


@pytest.mark.parametrize("scales", [(1, 1), (1e-30, 1e30), (1e-30, 1e-30)])
def test_ellipses_lie_two_deviations_out_in_any_units(scales):
    model = examples.model_with(in_units(examples.TRUTH, np.array(scales)), examples.COLUMNS)
    ax = drawn(report.plot_mixture, model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == examples.COLUMNS
    truth = examples.TRUTH.components
    for line, mean, covariance in zip(ax.lines, truth.means, truth.covariances, strict=True):
        offsets = line.get_xydata() / scales - mean
        np.testing.assert_allclose((offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1), 4)
    assert 5 < ax.get_xlim()[0] / scales[0] < 8


@pytest.mark.parametrize("family", FAMILIES)
def test_in_one_column_each_curve_holds_its_weight(family):
    model = examples.model_with(random_mixture(family, 3, 1))
    curves = [line.get_xydata() for line in drawn(report.plot_mixture, model).lines]
    areas = [np.trapezoid(curve[:, 1], curve[:, 0]) for curve in curves]
    np.testing.assert_allclose(areas, model.mixture.weights, rtol=0.02)


@pytest.mark.parametrize("rate", [1e-12, 1e25, 1e55])
def test_counts_are_drawn_at_any_rate(rate):
    model = examples.model_with(mq.Mixture([0.5, 0.5], mq.Poisson([[3.0], [rate]])))
    heights = [line.get_ydata().max() for line in drawn(report.plot_mixture, model).lines]
    assert max(heights) <= 0.5
    assert pytest.approx(0.5 * stats.poisson.pmf(3, 3)) in heights


def test_columns_are_chosen_by_name_or_position():
    ax = drawn(report.plot_mixture, examples.troubled(), columns=[" Mass", 0])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mass", "length")
    ax = drawn(report.plot_mixture, examples.troubled(), columns="mass")
    x, y = ax.lines[0].get_xydata()[1:-1].T
    np.testing.assert_allclose(y, 0.5 * stats.norm(200, 20).pdf(x), rtol=0.1)


@pytest.mark.parametrize("columns", [["height"], [2], [], ["mass", 1]])
def test_other_columns_are_refused(columns):
    with pytest.raises(mq.InputError, match="column"):
        drawn(report.plot_mixture, examples.troubled(), columns=columns)


@pytest.mark.parametrize("covariance_type", ["full", "tied"])
def test_a_rival_is_drawn_once_and_dashed(covariance_type):
    truth = random_mixture("gaussian", 3, 2)
    sites = [replace(s, covariance_type=covariance_type) for s in examples.summaries(truth)]
    ax = drawn(report.plot_mixture, mq.aggregate(sites, n_components=2))
    assert [text.get_text() for text in ax.texts] == ["0", "1", "R1"]
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--"]


def test_components_with_one_centre_keep_separate_labels():
    rings = mq.Gaussian(np.zeros((3, 2)), [size * np.eye(2) for size in (1, 9, 81)])
    ax = drawn(report.plot_mixture, examples.model_with(mq.Mixture([0.3, 0.3, 0.4], rings)))
    assert len({text.get_position() for text in ax.texts}) == 3


def test_the_plane_keeps_the_distances_between_three_components_in_fifty_columns():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(50, 80))
    means, covariance, weights = rng.normal(size=(3, 50)), root @ root.T / 80, np.ones(3) / 3
    mixture = mq.Mixture(weights, mq.Gaussian(means, [covariance] * 3))
    plane = telling_plane(mixture.components, weights)
    gaps, seen = means - np.roll(means, 1, 0), plane.means - np.roll(plane.means, 1, 0)
    mahalanobis = (gaps @ np.linalg.inv(covariance) * gaps).sum(axis=1)
    np.testing.assert_allclose((seen**2).sum(axis=1), mahalanobis, rtol=1e-3)
    other = in_units(mixture, 10.0 ** rng.integers(-20, 20, 50)).components
    np.testing.assert_allclose(telling_plane(other, weights).means, plane.means, atol=1e-6)


def test_the_plane_finds_a_difference_in_spread_alone():
    components = mq.Gaussian(np.zeros((2, 5)), [np.eye(5), np.diag([1, 1, 1, 25, 1])])
    plane = telling_plane(components, np.ones(2))
    assert plane.covariances[1, 0, 0] / plane.covariances[0, 0, 0] == pytest.approx(25)


def test_the_pair_of_columns_passes_over_a_copy_of_the_first():
    means = [[0, 0, 0, 0], [0, 9, 9, 0], [0, 20, 20, 4]]
    covariance = np.eye(4)
    covariance[1, 2] = covariance[2, 1] = 1 - 1e-9
    assert telling_pair(mq.Gaussian(means, [covariance] * 3), np.ones(3)) == (1, 3)


def test_odd_names_are_drawn_as_text_without_a_warning(caplog):
    names = examples.ODD_NAMES
    model = mq.aggregate(examples.summaries(random_mixture("gaussian", 2, 11), names, names))
    labels = [label.get_text() for label in drawn(report.plot_sites, model).get_yticklabels()]
    assert {"$\\frac{$ 50% _^", "=1+1", "\\x1b[31mred\\x00\\n"} <= set(labels)
    assert max(map(len, labels)) <= 28
    assert drawn(report.plot_mixture, model, columns=[5, 9]).get_xlabel() == names[5]
    assert not caplog.records


def test_a_character_is_borrowed_from_another_font_before_it_is_spelled_out():
    # Of Matplotlib's own fonts, only STIX has this one.
    model = examples.model_with(examples.TRUTH, ("\N{SCRIPT SMALL G}", "mass"))
    assert drawn(report.plot_mixture, model).get_xlabel() == "\N{SCRIPT SMALL G}"


def test_history():
    model = examples.with_history()
    assert drawn(report.plot_rounds, model).lines[0].get_xydata().tolist() == [
        [2, -7.5],
        [3, -7.25],
    ]
    heights = [bar.get_height() for bar in drawn(report.plot_bytes, model).patches]
    assert heights == [9000, 2000, 700, 100, 4000, 1500]
    every, chosen = drawn(report.plot_evidence, model).lines
    assert every.get_xydata().tolist() == [[2, 800], [3, 0], [4, 4]]
    assert chosen.get_xydata().tolist() == [[3, 0]]


@pytest.mark.parametrize("plot", [report.plot_rounds, report.plot_bytes, report.plot_evidence])
def test_a_plot_with_nothing_to_show_says_how_to_get_it(plot):
    with pytest.raises(mq.InputError, match=r"[Ff]it"):
        plot(examples.troubled())
