import numpy as np
import pytest

import mixquorum as mq
from experiments.runner import parser, run
from experiments.trial import Trial, grid, pool_of
from mixquorum import study
from tests.aggregation.published import assert_same_mixture


def options(folder, *more):
    return parser(None, 3).parse_args(["--output", str(folder), "--jobs", "1", *more])


def test_a_run_resumes_and_gives_what_an_unbroken_one_gives(tmp_path):
    calls, interruptions = [], [KeyboardInterrupt]

    def measure(trial, size):
        if trial.replication == 2 and interruptions:
            raise interruptions.pop()
        calls.append((trial.replication, size))
        yield {"value": trial.rng(size).random(), "count": np.int64(size)}

    with pytest.raises(SystemExit):
        run(measure, grid(size=[1]), options(tmp_path / "broken"))
    resumed = run(measure, grid(size=[1, 2]), options(tmp_path / "broken"))
    assert calls == [(0, 1), (1, 1), (0, 2), (1, 2), (2, 1), (2, 2)]
    assert resumed.equals(run(measure, grid(size=[1, 2]), options(tmp_path / "whole")))
    assert resumed.columns.tolist() == ["size", "replication", "value", "count"]
    assert resumed.value.nunique() == 6


def test_the_seed_matters_and_the_number_of_processes_does_not(tmp_path):
    def measure(trial):
        yield {"value": trial.rng().random()}

    alone = run(measure, [{}], options(tmp_path / "one"))
    assert alone.equals(run(measure, [{}], options(tmp_path / "two", "--jobs", "2")))
    assert not alone.equals(run(measure, [{}], options(tmp_path / "one", "--seed", "1")))


def test_fresh_measures_again(tmp_path):
    def measure(trial):
        yield {"value": version}

    for version, flags, expected in [(1, [], 1), (2, [], 1), (3, ["--fresh"], 3)]:  # noqa: B007
        assert set(run(measure, [{}], options(tmp_path, *flags)).value) == {expected}


def test_stored_fits_are_reused_and_are_those_that_would_be_made(tmp_path, monkeypatch):
    folders = [tmp_path / name for name in "ab"]
    for folder in folders:
        folder.mkdir()
    expected = Trial(0, 0, folders[0]).federation(0.1, 2, 500)
    Trial(0, 0, folders[1]).federation(0.1, 3, 500)
    monkeypatch.delattr(study, "simulate")
    found = Trial(0, 0, folders[1]).federation(0.1, 2, 500)
    assert [s.mixture for s in found.summaries] == [s.mixture for s in expected.summaries]


@pytest.mark.parametrize("method", [mq.CFMR(), mq.Trim(), mq.DFMR(), mq.Filtering()], ids=repr)
def test_skipping_the_screening_changes_nothing(method):
    honest = study.simulate(study.random_mixture(3, 2, 0.01, 0), 10, 300, 0)
    federation = study.weight_attack(honest, 0.2, 0)
    expected = mq.aggregate(federation.summaries, method).mixture
    assert_same_mixture(method.rule(pool_of(federation)).mixture, expected)
