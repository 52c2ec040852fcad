"""Files of many batches: nothing depends on where a batch ends."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mixquorum.errors import InputError
from mixquorum.io.tables import (
    TableOptions,
    binary,
    read_batches,
    read_table,
    text,
    workbook,
)

N = 1500
OPTIONS = TableOptions(site_column="site", drop_missing=True)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", 3000)
    monkeypatch.setattr(text, "_TAIL_CHARACTERS", 200)
    monkeypatch.setattr(binary, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(workbook, "BLOCK_CELLS", 1000)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N, 2)) * 10.0 ** rng.integers(-30, 30, size=(N, 2))
    values[[5, 700, N - 1], 1] = np.nan
    return pd.DataFrame(values, columns=["a", "b"]).assign(site=np.repeat(["x", "y", "z"], N // 3))


@pytest.mark.parametrize(
    ("save", "style"),
    [
        ("to_csv", {}),
        ("to_csv", {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-16"}),
        ("to_csv", {"sep": " ", "na_rep": "n/a", "quoting": 1, "compression": "gzip"}),
        ("to_parquet", {"row_group_size": 600}),
        ("to_excel", {}),
    ],
)
def test_batches_add_up_to_the_exact_table(tmp_path, frame, save, style):
    path = tmp_path / "t.xlsx"
    if save == "to_excel":  # A workbook keeps only 15 digits.
        frame[["a", "b"]] = frame[["a", "b"]].map(lambda value: float(f"{value:.15g}"))
    getattr(frame, save)(path, index=False, **style)
    kept = frame.dropna()
    table, batches = read_table(path, OPTIONS), list(read_batches(path, OPTIONS))
    assert len(batches) > 3
    for parts in ([table], batches):
        np.testing.assert_array_equal(np.vstack([p.rows for p in parts]), kept[["a", "b"]])
        assert [p.sites.labels[c] for p in parts for c in p.sites.codes] == list(kept.site)
        assert [flag for p in parts for flag in p.complete] == list(frame.b.notna())
        assert sum("dropped 3 of 1,500" in note for p in parts for note in p.notes) == 1
    first_line = 1 if save == "to_parquet" else 2
    for row in (0, 5, 698, 699, len(kept) - 1):
        assert table.place(row, 1).endswith(f" {kept.index[row] + first_line}, column 'b'")


@pytest.mark.parametrize("seed", range(5))
def test_lines_are_counted_through_empty_rows_and_cells_of_several_lines(tmp_path, seed):
    rng = np.random.default_rng(seed)
    content, expected = "line,site\n", []
    labels = {"x": "x", ' "x" ': "x", '5" y': '5" y', '"a\n1,b\n\n""c"': 'a\n1,b\n\n"c'}
    for _ in range(N):
        content += rng.choice(["", "\n", ",\n"], p=[0.996, 0.002, 0.002])
        rare = 0.3 if seed == 0 else 0.002
        cell = rng.choice(list(labels), p=[1 - 3 * rare, rare, rare, rare])
        expected.append((content.count("\n") + 1, labels[cell]))
        content += f"{expected[-1][0]},{cell}\n"
    (tmp_path / "t.csv").write_text(content)
    table = read_table(tmp_path / "t.csv", TableOptions(site_column="site"))
    sites = [table.sites.labels[code] for code in table.sites.codes]
    assert list(zip(table.rows[:, 0], sites, strict=True)) == expected
    assert all(f"line {line}," in table.place(row, 0) for row, (line, _) in enumerate(expected))


@pytest.mark.parametrize(
    ("start", "late", "outcome"),
    [
        ("1;2", "1,5;2", 1.5),
        ("1;2", "1.5;2", 1.5),
        ("1;2", "1.500;2", "--decimal"),
        ("0,5;2", "1.500;2", 1500),
        ("0,5;2", "1.5;2", "line 3002, column 'a'"),
        ("0.5;2", "1,5;2", "line 3002, column 'a'"),
        ("0.5;2", "0x1p3;2", "line 3002, column 'a'"),
        ("0.5;2", "1;2;3", "line 3002"),
        ("0.5;2", '1;"2', "line 3002 has a quote"),
    ],
)
def test_a_surprise_deep_in_the_file(tmp_path, start, late, outcome):
    path = tmp_path / "t.csv"
    path.write_text("\n".join(["a;b", *[start] * 3000, late, *[start] * 3000]))
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_table(path)
    else:
        assert read_table(path).rows[3000, 0] == outcome


def test_batches_hold_little_and_a_table_holds_one_copy(tmp_path):
    rows = np.random.default_rng(0).normal(size=(50_000, 4))
    path = tmp_path / "t.npy"
    np.save(path, rows)
    np.testing.assert_array_equal(read_table(path).rows, rows)
    tracemalloc.start()
    try:
        assert sum(len(batch.rows) for batch in read_batches(path)) == len(rows)
        streaming = tracemalloc.get_traced_memory()[1]
        read_table(path)
        whole = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert streaming < rows.nbytes / 2
    assert whole < 1.7 * rows.nbytes
