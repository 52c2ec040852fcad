"""The page as a file, and what it may be made from."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import matplotlib as mpl
import pandas as pd
import pytest

import mixquorum as mq
from mixquorum import report
from mixquorum.report.findings import FINDINGS
from mixquorum.report.wording import number, percent, shortened, size_in_bytes
from mixquorum.summary import Receipt
from tests.families.examples import random_mixture
from tests.report import examples

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def page_of(tmp_path):
    def page_of(model):
        report.write_report(model, tmp_path / "report.html")
        return " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())

    return page_of


def test_every_reason_has_words_of_its_own():
    assert set(FINDINGS) == set(mq.Reason)
    assert len({finding.label for finding in FINDINGS.values()}) == len(mq.Reason)


def test_an_estimator_its_model_and_the_saved_file_give_one_page(page_of, tmp_path):
    rows = pd.DataFrame(examples.TRUTH.sample(1500, 0)[0], columns=examples.COLUMNS)
    fitted = mq.DistributedMixture("auto", max_components=4, n_sites=3, random_state=0).fit(rows)
    mq.save(fitted.aggregation_, tmp_path / "model.json")
    page = page_of(fitted)
    assert "K=3 has the lowest BIC" in page
    assert page == page_of(mq.load(tmp_path / "model.json"))


@pytest.mark.parametrize(
    ("subject", "remedy"),
    [(mq.DistributedMixture(), "Call fit"), (examples.TRUTH, "Pass what"), ("m.json", "load")],
)
def test_what_is_not_a_model_is_refused_and_the_old_page_stays(tmp_path, subject, remedy):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(mq.InputError, match=remedy):
        report.write_report(subject, path)
    assert path.read_text() == "old"


def test_each_private_site_is_listed_with_its_budget(page_of):
    sites = examples.summaries(names=["ward", "<b>clinic", "lab-2", "lab-3", "lab-4"])
    assert "#privacy" not in page_of(mq.aggregate(sites))
    sites[0] = replace(sites[0], privacy=Receipt(0.5, 1e-6, noise=3.0, rounds_left=4))
    sites[1] = replace(sites[1], privacy=Receipt(2.0, 1e-5, noise=1.0, rounds_left=4))
    section = page_of(mq.aggregate(sites)).split('<section id="privacy">')[1]
    assert "2 sites used differential privacy" in section
    assert re.findall(r"<bdi>([^<]*)</bdi></th><td>(.*?)</td><td>(.*?)</td>", section) == [
        ("&lt;b&gt;clinic", "2", "1e-05"),
        ("ward", "0.5", "1e-06"),
    ]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(mq.InputError, match="no folder"):
        report.write_report(examples.troubled(), tmp_path / "absent" / "report.html")


def test_the_users_matplotlib_settings_neither_matter_nor_change(page_of):
    plain = page_of(examples.troubled())
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black", "svg.fonttype": "path"}):
        before = dict(dict.items(mpl.rcParams))
        assert page_of(examples.troubled()) == plain
        assert dict(dict.items(mpl.rcParams)) == before


def test_libraries_load_late_and_the_backend_is_left_alone(tmp_path):
    mq.save(examples.troubled(), tmp_path / "model.json")
    script = """
import sys, mixquorum as mq
from mixquorum import report
model = mq.load("model.json")
report.diagnostics(model)
assert not {"matplotlib", "jinja2", "sklearn"} & set(sys.modules)
report.write_report(model, "report.html")
assert "matplotlib.pyplot" not in sys.modules
report.plot_mixture(model)
import matplotlib.pyplot as plt
assert plt.get_backend() == "pdf" and len(plt.get_fignums()) == 1
"""
    environment = os.environ | {"MPLBACKEND": "pdf"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)


def test_ten_thousand_sites_make_a_small_page_that_says_what_it_omits(page_of):
    page = page_of(examples.crowd(10_000, 5, n_troubled=1200))
    assert len(page) < 1_000_000
    assert "Not listed: 9,000 more sites, 200 of them with something left out" in page
    assert "<td>8,800</td>" in page


def test_of_very_many_columns_the_telling_ones_are_shown(page_of):
    rates = [[5.0] * 300, [5.0] * 299 + [50.0]]
    page = page_of(examples.model_with(mq.Mixture([0.5, 0.5], mq.Poisson(rates))))
    assert "the 100 of 300 columns" in page
    assert "<bdi>column 299</bdi>" in page
    assert "<bdi>column 200</bdi>" not in page


def test_a_fit_that_stopped_early_or_passed_over_a_k_says_so(page_of):
    model = examples.with_history()
    evidence = (*model.evidence[:2], replace(model.evidence[2], bic=0.0))
    page = page_of(replace(model, converged=False, evidence=evidence))
    assert "stopped after 3 rounds, before it converged" in page
    assert "although K=4 had a lower BIC" in page


def test_a_component_that_few_sites_went_into_is_named(page_of):
    assert "went into component 0." in page_of(examples.crowd(10, 2, n_troubled=4))
    assert "went into component" not in page_of(examples.crowd(10, 2, n_troubled=3))


def test_a_single_site(page_of):
    page = page_of(mq.aggregate(examples.summaries(random_mixture("gaussian", 1, 1), 1, None)))
    assert "no fault can be tolerated" in page
    assert "as long as most sites" not in page


@pytest.mark.parametrize(
    ("value", "resolution", "text"),
    [
        (0.0, None, "0"),
        (0.012345, None, "0.0123"),
        (142927.3, None, "142,927"),
        (1e9 + 0.5, 0.1, "1,000,000,000.500"),
        (-1e-9, 1.0, "0.00"),
        (1.23456e-30, None, "1.23e-30"),
        (1.23456e-30, 1e-32, "1.2346e-30"),
        (1e-50, 1e-30, "0"),
        (-4.5678e40, None, "-4.57e+40"),
        (float("-inf"), 0.01, "-inf"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, resolution, text):
    assert number(value, resolution) == text


def test_other_wording():
    assert [percent(share) for share in (0.256, 2e-5)] == ["25.6%", "0.002%"]
    assert [size_in_bytes(n) for n in (999, 999_600, 5e12)] == ["999 B", "1 MB", "5 TB"]
    assert shortened("a-very-long-prefix-017", 12) == "a-very-…-017"


def test_each_sites_shares_and_offsets_are_given_in_the_users_columns(page_of):
    rows = pd.DataFrame(examples.TRUTH.sample(4000, 0)[0], columns=examples.COLUMNS)
    labs = rows.index // 500
    rows["mass"] += 30.0 * (labs == 3)
    with pytest.warns(mq.MixquorumWarning, match="'mass' is off by"):
        model = mq.DistributedMixture(3, random_state=0).fit(rows, groups=labs).aggregation_
    site = model.sites[3]
    assert site.offsets[1] == pytest.approx(30, abs=3)
    assert sum(site.shares) == pytest.approx(1)
    page = page_of(model)
    deviation = (model.mixture.weights @ model.mixture.components.covariances[:, 1, 1]) ** 0.5
    assert f"+{site.offsets[1]:.1f} <small>{site.offsets[1] / deviation:.1f} sd</small>" in page
    assert f"<td>{site.shares[0]:.1%}</td>" in page
    assert 'id="differences"' not in page_of(examples.troubled())
