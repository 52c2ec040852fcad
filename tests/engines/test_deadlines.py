import queue
import subprocess
import sys

import pytest

from mixquorum.engines.deadlines import next_from


@pytest.mark.parametrize("timeout", [None, float("inf"), 1e12])
def test_no_single_wait_is_long_enough_to_hold_up_ctrl_c_on_windows(timeout):
    waits = []

    class Inbox:
        def get(self, timeout):
            waits.append(timeout)
            if len(waits) < 3:
                raise queue.Empty
            return "reply"

    assert next_from(Inbox(), timeout) == "reply"
    assert max(waits) < 1


@pytest.mark.parametrize("timeout", [-1, 0, 0.01])
def test_an_empty_inbox_times_out(timeout):
    with pytest.raises(queue.Empty):
        next_from(queue.SimpleQueue(), timeout)


def test_no_kernel_is_left_to_compile_on_a_sites_time():
    code = """
import sys, numpy as np, mixquorum as mq
from numba.core.dispatcher import Dispatcher
from mixquorum.engines.deadlines import warm_up

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("mixquorum")]
    kernels = [v for m in modules for v in vars(m).values() if isinstance(v, Dispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

warm_up("gaussian", "full")
before = loaded()
rows = np.random.default_rng(0).normal(size=(600, 2))
for table in (rows, np.where(rows > 1.5, np.nan, rows)):
    mq.DistributedMixture(2, max_rounds=2, random_state=0).fit(table)
assert before and loaded() == before, loaded() - before
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
