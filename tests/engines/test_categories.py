"""Every engine gives the same model from tables with labels."""

import numpy as np
import pytest

import mixquorum as mq
from tests.surveys import LABELLED, as_files, fitted, survey

pytestmark = pytest.mark.filterwarnings("ignore::mixquorum.MixquorumWarning")
FRAME, _ = survey(5, 200)
# One site never sees a label, and another has one of its own.
FRAME = FRAME[~((FRAME["site"] == "s0") & (FRAME["grade"] == 2))].reset_index(drop=True)
FRAME.loc[FRAME.index[-1], "colour"] = "gold"
SETTINGS = {"categorical": LABELLED, "max_rounds": 3, "random_state": 0}


@pytest.fixture(scope="module")
def expected():
    return fitted(FRAME, max_rounds=3)


@pytest.mark.xdist_group("dask")
def test_on_dask(client, expected, tmp_path):
    import dask.dataframe as dd

    paths = as_files(FRAME, tmp_path)
    model = mq.DistributedMixture(2, engine="dask", **SETTINGS).fit(paths)
    assert model.mixture_ == expected.mixture_
    assert np.array_equal(model.predict(paths).compute(), expected.predict(FRAME))
    frame = dd.from_pandas(FRAME, npartitions=3)
    typed = frame.astype(dict.fromkeys(["colour", "q1", "q2", "q3"], "category"))
    model = fitted(typed, engine="dask", max_rounds=3, categorical=["grade"])
    assert model.mixture_ == expected.mixture_
    assert model.score(frame) == pytest.approx(expected.score(FRAME))
    dealt = {"site_column": None, "n_sites": 4, "max_rounds": 2}
    model = fitted(frame.drop(columns="site"), engine="dask", **dealt)
    assert model.mixture_ == fitted(FRAME.drop(columns="site"), **dealt).mixture_
    assert "gold" in model.categories_["colour"]


@pytest.mark.xdist_group("flower")
def test_on_flower(expected, tmp_path, monkeypatch):
    pytest.importorskip("flwr")
    from flwr.supercore.task_identity import TaskIdentity

    from mixquorum.engines.flower import server
    from tests.engines.flower_grid import LocalGrid, honest

    for name in ("_task_id", "_run_id", "_node_id"):
        monkeypatch.setattr(TaskIdentity, name, 1)
    paths = as_files(FRAME, tmp_path)
    grid = LocalGrid({10 + i: honest({"data": str(path)}) for i, path in enumerate(paths)})
    output = tmp_path / "model.json"
    config = {"n-components": 2, "nodes": 5, "max-rounds": 3, "output": str(output)}
    server.run(grid, config | {"categorical": ", ".join(LABELLED)})
    assert mq.load(output).mixture == expected.mixture_
