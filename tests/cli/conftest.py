import json
from typing import NamedTuple

import numpy as np
import pytest

from mixquorum.cli import main
from tests.engines import examples


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. It must end with `status`, and any exception fails."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        result = Run(stop.value.code, *capsys.readouterr())
        assert result.status in np.atleast_1d(status), result.err
        return result

    return run


@pytest.fixture
def rows(tmp_path):
    """The rows of data.csv."""
    values, _ = examples.blobs(900)
    examples.write_csv(tmp_path / "data.csv", values)
    return values


@pytest.fixture
def labs(tmp_path):
    """Five labs that each call their table data.csv, as the rows in each path."""
    sites = {f"{name}/data.csv": values for name, values in examples.site_rows().items()}
    for path, values in sites.items():
        examples.write_csv(tmp_path / path, values)
    return sites
