import csv

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from mixquorum.errors import InputError
from mixquorum.io.tables import TableOptions, read_table, write_table


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.csv.gz", "t.PARQUET"])
def test_floats_and_nulls_come_back(tmp_path, name):
    values = np.random.default_rng(0).normal(size=(2, 50)) * 1e-7
    batches = [
        {"cluster": np.ma.masked_all(50, int), "p": values[0]},
        {"cluster": np.zeros(0, int), "p": np.zeros(0)},
        {"p": values[1], "cluster": list(range(50))},
    ]
    write_table(tmp_path / name, iter(batches))
    table = read_table(tmp_path / name, TableOptions(drop_missing=True))
    assert table.complete.tolist() == [False] * 50 + [True] * 50
    np.testing.assert_array_equal(table.rows, np.c_[np.arange(50), values[1]])


def test_a_null_alone_on_its_line_is_still_a_row(tmp_path):
    write_table(tmp_path / "t.csv", [{"cluster": [1, None, 0]}])
    assert pd.read_csv(tmp_path / "t.csv").cluster.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ("-2", "-2"),
        ('a,"ü"', 'a,"ü"'),
        ("a\x1b[2J\r\n\u202e", "a [2J   "),
    ],
)
def test_text_stays_text_in_csv_and_unchanged_in_parquet(tmp_path, text, shown):
    batch = {text: [text], "n": [-1.5]}
    write_table(tmp_path / "t.csv", [batch])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [[shown, "n"], [shown, "-1.5"]]
    write_table(tmp_path / "t.parquet", [batch])
    assert pq.read_table(tmp_path / "t.parquet").to_pydict() == batch


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_failure_in_a_late_batch_leaves_no_file(tmp_path, name):
    def batches():
        yield {"a": [1]}
        raise InputError("late")

    with pytest.raises(InputError, match="late"):
        write_table(tmp_path / name, batches())
    assert not list(tmp_path.iterdir())


def test_csv_is_not_written_under_the_suffix_of_another_format(tmp_path):
    with pytest.raises(InputError, match=r"\.csv"):
        write_table(tmp_path / "t.xlsx", [{"a": [1]}])
