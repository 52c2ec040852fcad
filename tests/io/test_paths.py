from pathlib import Path

import pytest

from mixquorum.errors import InputError
from mixquorum.io.paths import expand


def test_folders_and_patterns_give_their_files_in_counting_order(tmp_path):
    for name in ("part.10.csv", "part.2.csv", "_SUCCESS", ".hidden"):
        (tmp_path / name).touch()
    expected = (tmp_path / "part.2.csv", tmp_path / "part.10.csv")
    assert expand([tmp_path]) == expand([tmp_path / "part.*"]) == expected


def test_a_name_that_exists_or_matches_nothing_stays_as_it_is(tmp_path):
    for name in ("a[1].csv", "a1.csv"):
        (tmp_path / name).touch()
    names = [tmp_path / "a[1].csv", tmp_path / "b*.csv", Path("x" * 5000)]
    assert list(expand(names)) == names


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        expand([tmp_path])
