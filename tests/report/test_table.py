"""The diagnostics table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixquorum as mq
from mixquorum.aggregation.methods import METHODS
from mixquorum.io.tables import write_table
from mixquorum.report import diagnostics
from mixquorum.summary import RawSummary
from tests.report import examples


def test_one_row_for_each_site_and_component():
    table = pd.DataFrame(diagnostics(examples.troubled())).set_index(["site", "component"])
    assert len(table) == 12 * 3
    assert table.index.is_unique
    assert table.status[table.status != "kept"].to_dict() == {
        ("lab-1", 2): "dropped",
        ("lab-3", 0): "missing",
        **{("late", k): "missing" for k in range(3)},
    }
    assert table.weight_kept["lab-2"].tolist() == [False, False, True]
    assert table.position["lab-3", 1] == 0
    assert table.loc["late", 0][["reason", "detail"]].tolist() == ["timed_out", "it took 30 s"]
    assert table.distance["lab-1", 2] > table.threshold["lab-1", 2]


@pytest.mark.parametrize("method", METHODS)
def test_it_agrees_with_the_result(method):
    model = examples.troubled(method)
    table = pd.DataFrame(diagnostics(model))
    for name, kept in zip(model.site_names[:-1], model.kept, strict=False):
        own = table[table.site == name]
        assert set(own.component.dropna()) == {0, 1, 2}
        assert sorted(own.position[own.status == "kept"]) == np.flatnonzero(kept).tolist()


def test_a_site_that_was_dropped_whole_is_not_called_missing():
    table = pd.DataFrame(diagnostics(examples.troubled("dfmr"))).query("site == 'lab-1'")
    assert table[["component", "status", "reason"]].to_numpy().tolist() == [
        [k, "dropped", "site_too_far"] for k in range(3)
    ]


def test_an_invalid_component_has_its_own_row_and_leaves_a_gap():
    first, *rest = examples.summaries()
    raw = RawSummary.of(first)
    means = np.where([[False], [True], [False]], np.nan, raw.parameters["means"])
    model = mq.aggregate([replace(raw, parameters={**raw.parameters, "means": means}), *rest])
    table = diagnostics(model)
    assert table["component"][:4] == [0, 1, 2, None]
    assert table["reason"][:4] == ["kept", None, "kept", "invalid_component"]
    assert table["status"][:4] == ["kept", "missing", "kept", "dropped"]
    assert "non-finite" in table["detail"][3]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_it_can_be_written(tmp_path, suffix):
    table = diagnostics(mq.aggregate(examples.summaries(names=examples.ODD_NAMES), "mr"))
    path = tmp_path / f"diagnostics{suffix}"
    write_table(path, [table])
    back = pd.read_csv(path) if suffix == ".csv" else pd.read_parquet(path)
    assert back.shape == (3 * len(examples.ODD_NAMES), len(table))
    assert ("=1+1" in set(back.site)) == (suffix == ".parquet")
