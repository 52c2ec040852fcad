import queue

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
