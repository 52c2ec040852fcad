"""Each of the paper's simulations, at its quick setting."""

import numpy as np
import pandas as pd
import pytest

import mixquorum as mq
from experiments import anchor, failure_rate, machines, overlap, sweeps
from mixquorum import study


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")

    def table_from(experiment, name, *arguments):
        experiment.main([*arguments, "--quick", "--jobs", "1", "--output", str(folder)])
        return pd.read_csv(folder / "quick-seed-0" / f"{name}.csv")

    return table_from


@pytest.mark.parametrize(
    ("experiment", "name", "settings"),
    [
        (failure_rate, "failure-rate-0.1", 15),
        (machines, "machines-0.1", 6),
        (overlap, "overlap", 3),
    ],
)
def test_cfmr_withstands_the_mean_attack_and_vanilla_does_not(quick, experiment, name, settings):
    table = quick(experiment, f"{name}-w1")
    assert len(table) == settings * 3 * 7
    w1 = table[table.attack == "mean"].groupby("method")["mean"].max()
    assert w1["CFMR"] < 1.5 * w1["C-Oracle"]
    assert w1["Vanilla"] > 10 * w1["C-Oracle"]


def test_the_anchor_is_clean_under_the_mean_attack(quick):
    table = quick(anchor, "anchor").set_index(["attack", "n_samples", "overlap"])
    assert table.percent["mean"].tolist() == [100] * 9
    assert table.paper["covariance", 5000, 0.3] == 97.33
    assert table.paper["paired weight", 5000, 0.3] == table.paper["weight", 5000, 0.3] == 91.33
    assert set(table.replications) == {2}
    assert ((table.least_margin > 1) == (table.percent == 100)).all()


def test_the_paired_weight_attack_meets_the_papers_description():
    truth = study.random_mixture(5, 2, 0.05, random_state=0)
    honest = study.Federation.honest(truth, [mq.Summary(truth, 100)] * 30)
    attacked = anchor.paired_weight_attack(honest, 0.2, np.random.default_rng(0))
    assert attacked.corrupted.sum(axis=0).tolist() == [6] * 5
    assert set(attacked.corrupted.sum(axis=1)) == {0, 2}
    assert not attacked.corrupted[-1].any()
    np.testing.assert_array_equal(~np.isclose(attacked.weights, honest.weights), attacked.corrupted)


def test_the_two_sweeps_meet_at_the_defaults(quick):
    rho, lam = (quick(sweeps, name, name) for name in ("rho", "lam"))
    np.testing.assert_allclose(rho["mean"][rho.rho == 1.6], lam["mean"][lam.lam == 10])
    assert rho["mean"][rho.rho == 1].mean() > rho["mean"][rho.rho == 1.6].mean()


def test_the_ratio_and_the_slope_on_known_errors():
    rows = pd.DataFrame(
        {"attack": "mean", "rate": 0.1, "n_samples": n, "replication": r, "method": name, "w1": w1}
        for n in (100, 400, 1600)
        for r in range(3)
        for name, w1 in (("C-Oracle", 2 / n**0.5), ("CFMR", (2 + r) / n**0.5))
    )
    ratios = failure_rate.against_oracle(rows)
    np.testing.assert_allclose(ratios[["ratio", "standard_error"]], [[1.5, 0.5 / 3**0.5]] * 3)
    np.testing.assert_allclose(failure_rate.convergence(rows)["mean"], -0.5)
