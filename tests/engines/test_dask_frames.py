"""Whatever is done to a frame of Parquet files, the files stay the sites."""

import numpy as np
import pandas as pd
import pytest

import mixquorum as mq
from tests.engines import examples

dd = pytest.importorskip("dask.dataframe")
pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore::mixquorum.MixquorumWarning"),
]

SITE = np.arange(1800) // 150
ROWS = examples.blobs(1800)[0] + np.outer(SITE % 4 == 0, [0, 40])
TABLE = pd.DataFrame(ROWS, columns=["x", "y"]).assign(site=SITE, **dict.fromkeys("abcdef", 1.0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    for site, part in TABLE.groupby("site"):
        part.to_parquet(folder / f"part.{site:02}.parquet", index=False)
    return folder


def fit(data, engine="dask", **given):
    return mq.DistributedMixture(2, engine=engine, max_rounds=1, random_state=0).fit(data, **given)


@pytest.mark.parametrize(
    ("reader", "prepare", "n_rows"),
    [
        ("fsspec", lambda frame: frame[["x", "y"]].dropna(), 1800),
        ("arrow", lambda frame: frame.assign(x=frame.x * frame.a)[["x", "y"]], 1800),
        ("arrow", lambda frame: frame[frame.site < 11][["x", "y"]], 1650),
    ],
)
def test_the_optimiser_merges_no_sites(folder, reader, prepare, n_rows, recwarn):
    frame = prepare(dd.read_parquet(folder, filesystem=reader))
    model, expected = fit(frame), fit(ROWS[:n_rows], "threads", groups=SITE[:n_rows])
    assert [site.n_samples for site in model.aggregation_.sites] == [150] * (n_rows // 150)
    assert model.mixture_ == expected.mixture_
    np.testing.assert_array_equal(model.predict(frame), expected.predict(frame.compute().values))
    assert not [warning for warning in recwarn if "merged" in str(warning.message)]


def test_a_series_of_the_same_files_stays_beside_its_rows(folder):
    frame = dd.read_parquet(folder)
    model = fit(frame[["x", "y"]].dropna(), groups=frame.site // 2, sample_weight=frame.a * 2)
    expected = fit(ROWS, "threads", groups=SITE // 2, sample_weight=np.full(1800, 2))
    assert model.mixture_ == expected.mixture_


@pytest.mark.parametrize("step", ["persist", "to_dask_array"])
def test_files_that_dask_has_merged_already_get_a_warning(folder, step):
    with pytest.warns(mq.MixquorumWarning, match="may have merged Parquet files"):
        fit(getattr(dd.read_parquet(folder)[["x", "y"]].dropna(), step)())
