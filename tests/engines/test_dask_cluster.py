"""Where the engine finds its workers, when no client is active."""

import socket

import numpy as np
import pytest

import mixquorum as mq
from tests.engines import examples

distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("mixquorum.engines.dask.cluster")
pytestmark = pytest.mark.xdist_group("dask")


def test_without_a_client_a_cluster_comes_and_goes_on_loopback(monkeypatch):
    hosts = set()

    def route_to(host, *_, **__):
        hosts.add(host)
        return "127.0.0.1"

    # Dask learns its own address by opening a socket toward a host, by default a public one.
    monkeypatch.setattr(distributed.utils, "_get_ip", route_to)
    rows, _ = examples.blobs(900)
    model = mq.DistributedMixture(2, engine="dask", max_rounds=2, random_state=0).fit(rows)
    assert model.mixture_ == examples.fit("threads", rows, max_rounds=2).mixture
    np.testing.assert_array_equal(model.predict(rows), model.mixture_.predict(rows))
    assert hosts <= {"127.0.0.1"}
    with pytest.raises(ValueError, match="No global client"):
        distributed.get_client()


def test_a_scheduler_that_is_not_there_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "JOIN_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(mq.InputError, match="Cannot reach a Dask"), cluster.joined(address):
            pass
