"""Damaged files give a sound table or an InputError. MIXQUORUM_FUZZ_CASES lengthens the run."""

import gzip
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from mixquorum.errors import InputError
from mixquorum.io.tables import TableOptions, read_table, text

CASES = int(os.environ.get("MIXQUORUM_FUZZ_CASES", "150"))
FRAME = pd.DataFrame({"s": ["x", "ü y", "x"] * 4, "a": np.linspace(-1, 2e3, 12), "b": range(12)})
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#',-.019;e|\xff"),
    *(piece.encode() for piece in ["NA", "inf", "1e999", "1,234", "Total", "sep=;\n", "\u2028²"]),
    *(b"\n\n", b'""', b"9" * 5000, b"\xef\xbb\xbf", b"\xff\xfe"),
]
CHOICES = {
    "ignore": [("s",), ("1",), ("s", "a", "b")],
    "weight_column": ["b", "2"],
    "columns": [("b", "a"), ("a",)],
    "drop_missing": [True],
    "delimiter": list(",; ]^\\"),
    "decimal": list(".,"),
    "encoding": ["utf-8", "utf-16", "cp1251", "utf-7"],
    "header": [True, False],
    "skip_rows": [1, 3, 10**20],
    "sheet": ["1", "x"],
}


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        at = rng.randrange(len(data) + 1)
        match rng.randrange(8):
            case 0:
                del data[at : at + rng.choice([1, 5, 40, len(data)])]
            case 1:
                data[at:at] = data[rng.randrange(at + 1) : at]
            case 2 | 3:
                data[at:at] = rng.choice(PIECES)
            case _:
                data[at : at + 1] = rng.choice([rng.randbytes(1), rng.choice(PIECES)[:1]])
    return bytes(data)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def mutated_inside(archive, rng):
    """Damage to the XML, which the zip's checksums would otherwise turn away."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(buffer, "w") as new:
        victim = rng.choice(old.namelist() + ["xl/worksheets/sheet1.xml"] * 10)
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == victim else old.read(name))
    return buffer.getvalue()


def soup(_, rng):
    return b"".join(
        rng.choices([*PIECES, *[b"1", b"2.5", b",", b"\n", b"a"] * 8], k=rng.randrange(30))
    )


KINDS = {
    "csv": (lambda file: FRAME.to_csv(file), mutated),
    "semicolons": (lambda file: FRAME.to_csv(file, sep=";", decimal=",", index=False), mutated),
    "spaces": (lambda file: FRAME.to_csv(file, sep=" ", index=False, quoting=2), mutated),
    "utf-16": (lambda file: FRAME.to_csv(file, sep="\t", encoding="utf-16"), mutated),
    "soup": (lambda file: None, soup),
    "gzip": (lambda file: file.write(gzip.compress(FRAME.to_csv().encode(), mtime=0)), mutated),
    "parquet": (lambda file: FRAME.to_parquet(file, compression=None), mutated),
    "npy": (lambda file: np.save(file, FRAME.to_records(column_dtypes={"s": "U3"})), mutated),
    "xlsx": (lambda file: FRAME.to_excel(file), mutated_inside),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_gives_a_table_or_an_input_error(tmp_path, monkeypatch, kind):
    save, damage = KINDS[kind]
    original, path, n_tables = saved(save), tmp_path / "table", 0
    for case in range(CASES):
        rng = random.Random(f"{kind} {case}")
        monkeypatch.setattr(text, "CHUNK_CHARACTERS", rng.choice([60, 10**5]))
        monkeypatch.setattr(text, "_TAIL_CHARACTERS", rng.choice([10, 10**4]))
        path.write_bytes(damage(original, rng))
        chosen = {name: rng.choice(some) for name, some in CHOICES.items() if rng.random() < 0.1}
        options = TableOptions(site_column=None if kind == "soup" else "s", **chosen)
        try:
            n_tables += is_read_soundly(path, options)
        except BaseException as error:
            error.add_note(f"Case {case} of {kind}, with {chosen}, is in {path}.")
            raise
    assert n_tables


def is_read_soundly(path, options):
    try:
        table = read_table(path, options)
    except InputError as error:
        message = str(error)
    else:
        n, d = table.rows.shape
        assert n == table.complete.sum() > 0
        assert not np.isinf(table.rows).any()  # NaN is a missing cell
        assert table.sites is None or len(table.sites.codes) == n
        assert "".join([*table.notes, table.place(n - 1, d - 1)]).isprintable()
        return True
    assert message.startswith(f"{path}: ")
    assert message.isprintable()
    return False


def test_a_sound_file_in_any_dialect_is_never_misread_and_seldom_refused(tmp_path):
    path, n_tables = tmp_path / "t.csv", 0
    for case in range(CASES):
        rng = random.Random(case)
        n, d = rng.choice([1, 2, 5, 30]), rng.choice([1, 2, 3, 6])
        values = np.random.default_rng(case).normal(size=(n, d)) * rng.choice([2, 100, 1e6])
        values = values.round(digits := rng.choice([0, 1, 3, 17]))
        frame = pd.DataFrame(values if digits else values.astype(int))
        stems = ["x", "my x ", "Δ", "x, in m; " if d > 1 else "y"]
        frame.columns = [rng.choice(stems) + str(j) for j in range(d)]
        site = None
        if rng.random() < 0.5:
            frame.insert(0, "s", rng.choices(["a", "Lab 1", "a,b", "1;2 x", 'the "x"'], k=n))
        header = rng.random() < 0.7
        if "s" in frame:
            site = "s" if header else "1"
        sep = rng.choice(",;\t| ")
        # Without a header, "1,5" and "a 1,5" are the same text as two comma-parted columns.
        like_commas = d == 1 and not header and (site is None or sep == " ")
        decimal = "." if sep == "," or like_commas else rng.choice(".,")
        frame.to_csv(path, sep=sep, decimal=decimal, header=header, index=header and n == 5)
        try:
            table = read_table(path, TableOptions(site_column=site))
        except InputError:
            continue
        assert table.rows.tolist() == values.tolist(), path.read_text()
        n_tables += 1
    assert n_tables > 0.9 * CASES
