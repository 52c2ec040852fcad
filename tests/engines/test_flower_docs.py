"""The commands of docs/flower.md, run as they stand but for their ports."""

import re
import shutil

import numpy as np
import pytest

import mixquorum as mq
from tests.conftest import FLOWER_OFFLINE
from tests.engines.flower_cluster import ROOT, Processes, free_ports

pytestmark = pytest.mark.xdist_group("flower")


def blocks_under(heading):
    page = (ROOT / "docs/flower.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```bash\n(.*?)```", section, re.DOTALL)


PREPARATION, *TRIAL = blocks_under("Try it on one machine")


@pytest.fixture
def shell(tmp_path):
    shutil.copytree(ROOT / "examples/flower", tmp_path / "app")
    processes = Processes(tmp_path)

    def run(blocks):
        script = "\n".join([PREPARATION, *blocks])
        script = re.sub(r"\$\(\((91\d\d) \+ i\)\)", r"${PORT[\1 + i]}", script)
        script = re.sub(r"(?<=[ :])91\d\d\b", r"${PORT[\g<0>]}", script)
        ports = " ".join(f"[{9100 + i}]={port}" for i, port in enumerate(free_ports(20)))
        return processes.finish("shell", "bash", "-ec", f"PORT=({ports})\n{script}")

    yield run
    processes.stop()


def test_the_page_turns_off_what_reaches_the_network():
    assert dict(re.findall(r"export (\w+)=(\d)\n", PREPARATION)) == FLOWER_OFFLINE


def test_the_trial_finds_the_clusters_and_the_site_in_pounds(shell, tmp_path):
    output = shell(TRIAL)
    model = mq.load(tmp_path / "model.json")
    in_pounds = re.search(r"SuperNode ID: (\d+)", (tmp_path / "node-5.log").read_text())[1]
    assert [site.site for site in model.sites if not site.used] == [in_pounds]
    assert in_pounds in output
    assert (model.trusted, model.columns, len(model.sites)) == (True, ("height", "weight"), 5)
    means = sorted(model.mixture.components.means.tolist())
    np.testing.assert_allclose(means, [[160, 55], [175, 90], [190, 70]], atol=0.7)


def test_only_registered_nodes_take_part_under_tls(shell, tmp_path):
    output = shell(blocks_under("TLS and node authentication"))
    model = mq.load(tmp_path / "model.json")
    assert model.site_names == ("clinic-1", "clinic-2", "clinic-3")
    assert model.trusted
    assert output.endswith("turned away\n")
    assert "SuperNode ID" not in output
    assert "Failed to activate SuperNode" in output
