"""Every method, given one bad message among good ones, and that one first."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mixquorum as mq
from mixquorum import limits
from mixquorum.aggregation import METHODS
from mixquorum.summary import RawSummary
from tests.federations import THREE, blobs, draw_sites, fit_sites

# Trim's default fraction is the whole weight of the smallest component here.
pytestmark = pytest.mark.parametrize(
    "method", [mq.Trim(0.05) if name == "trim" else name for name in METHODS], ids=list(METHODS)
)


@cache
def good():
    return fit_sites(draw_sites(THREE, 9, 500), 3, columns=("a", "b"))


def finds_the_components(result):
    return THREE.components.kl(result.mixture.components).min(axis=1).max() < 0.02


def raw(**changes):
    return replace(RawSummary.of(good()[0]), **changes)


def with_entry(name, index, value):
    values = raw().parameters[name].copy()
    values[index] = value
    return raw(parameters={**raw().parameters, name: values})


@pytest.mark.parametrize(
    ("name", "index", "value"),
    [
        ("means", (1, 0), np.nan),
        ("means", (1, 0), -np.inf),
        ("means", (1, 1), 1e308),
        ("covariances", (1, 0, 0), 1e308),
        ("covariances", 1, 1e-308 * np.eye(2)),
        ("covariances", 1, [[1, 0.5], [0, 1]]),
        ("covariances", 1, [[1, 2], [2, 1]]),
        ("covariances", 1, 0),
    ],
)
def test_an_invalid_component_costs_only_itself(method, name, index, value):
    result = mq.aggregate([with_entry(name, index, value), *good()[1:]], method)
    invalid = [v.reason is mq.Reason.INVALID_COMPONENT for v in result.sites[0].components]
    assert invalid == [False, True, False]
    assert result.sites[0].components[1].detail
    assert finds_the_components(result)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (lambda: raw(weights=np.array([-0.2, 0.6, 0.6])), "invalid_weights"),
        (lambda: raw(weights=np.array([0.5, 0.5, 0.5])), "invalid_weights"),
        (lambda: raw(weights=np.array([1e308, 1e308, 0.5])), "invalid_weights"),
        (lambda: raw(weights=np.array([0.5, 0.5])), "unreadable"),
        (lambda: raw(n_samples=0), "invalid_row_count"),
        (lambda: raw(n_samples=-5), "invalid_row_count"),
        (lambda: raw(n_samples=10**400), "invalid_row_count"),
        (lambda: raw(columns=("a", "z")), "other_columns"),
        (lambda: raw(family="cauchy"), "other_family"),
        (lambda: mq.Summary(blobs(np.eye(3)), 500), "other_columns"),
        (lambda: mq.Summary(mq.Mixture([1], mq.Poisson([[1, 2]])), 500), "other_family"),
        (lambda: None, "unreadable"),
    ],
)
def test_a_bad_message_is_set_aside_with_its_reason(method, message, reason):
    result = mq.aggregate([message(), *good()[1:]], method)
    assert result.sites[0].reason == reason
    assert not result.kept[0].any()
    assert result.columns == ("a", "b")
    assert "Set aside 1 of 9" in " ".join(result.warnings)
    assert finds_the_components(result)


def test_columns_are_matched_by_name(method):
    first = good()[0]
    swapped = mq.Mixture(first.mixture.weights, first.mixture.components.select_columns([1, 0]))
    result = mq.aggregate(
        [replace(first, mixture=swapped, columns=(" B", "a")), *good()[1:]], method
    )
    assert result.mixture == mq.aggregate(good(), method).mixture


def test_a_site_has_one_vote(method):
    result = mq.aggregate([*good(), *[good()[0]] * 20], method)
    assert result.mixture == mq.aggregate(good(), method).mixture
    assert sum(site.reason is mq.Reason.DUPLICATE_SITE for site in result.sites) == 20


def test_an_incredible_row_count_counts_as_the_median(method):
    result = mq.aggregate([replace(good()[0], n_samples=10**12), *good()[1:]], method)
    assert mq.wasserstein(result.mixture, mq.aggregate(good(), method).mixture) < 1e-9
    assert "Too many rows to believe were claimed by s0." in result.warnings


def test_bad_messages_count_against_the_majority(method):
    with pytest.raises(mq.NoQuorumError, match="Only 9 of 19 sites"):
        mq.aggregate([*good(), *[None] * 10], method)
    assert not mq.aggregate([*good(), *[None] * 9], method).trusted


def test_sites_with_too_few_rows_abstain(method):
    tiny = [mq.Fault(mq.Reason.TOO_FEW_ROWS, "it has no rows")] * 30
    result = mq.aggregate([*good(), *tiny], method)
    assert result.mixture == mq.aggregate(good(), method).mixture
    assert not result.trusted
    assert mq.aggregate([*good(), *tiny[:8]], method).trusted


def test_borrowed_names_cannot_make_a_trusted_majority(method):
    fake = blobs([[50, 0], [70, 0], [50, 20]], [1, 5, 5])
    forged = [replace(summary, mixture=fake) for summary in good()[:5]]
    result = mq.aggregate([*good(), *forged], method)
    assert not result.trusted
    assert "share the names s0, s1" in result.warnings[0]


def test_only_what_most_sites_say_is_passed_on(method):
    said = [replace(s, warnings=("common", "rare")[: 1 + (i < 4)]) for i, s in enumerate(good())]
    warnings = mq.aggregate(said, method).warnings
    assert "common" in warnings
    assert "rare" not in warnings


def test_fewer_than_three_sites_are_said_to_tolerate_nothing(method):
    assert "no fault can be tolerated" in " ".join(mq.aggregate(good()[:2], method).warnings)


def test_no_messages_and_too_many(method):
    with pytest.raises(mq.NoQuorumError, match="no messages"):
        mq.aggregate([], method)
    with pytest.raises(mq.InputError, match=f"{limits.MAX_SITES:,}"):
        mq.aggregate(iter(lambda: good()[0], None), method)
