"""Tasks on data that the workers hold, and when to stop waiting for them."""

import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from concurrent.futures import Future as Outcome
from contextlib import suppress
from functools import partial
from typing import Any

from dask.delayed import Delayed
from distributed import Client, Future

from mixquorum.engines.dask.partitions import later
from mixquorum.engines.deadlines import GRACE_SECONDS, run_each


def each_on_workers(
    client: Client,
    function: Callable[[Any], Any],
    held: Mapping[str, Future[Any]],
    timeout: float | None,
) -> Iterator[tuple[str, Any]]:
    """Yield what `function` returns or raises for each held value, as it finishes.

    Once nothing has finished for `timeout` seconds, a worker is stuck. Whatever stands in line
    behind it gets one try on the idle workers, and what is still missing is left out.
    """
    arrivals: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    outcomes: list[Outcome[Any]] = []
    missing = dict(held)

    def arrive(name: str, outcome: Outcome[Any]) -> None:
        with suppress(CancelledError):
            arrivals.put((name, outcome.exception() or outcome.result()))
        if outcome.cancelled():
            arrivals.put((name, ConnectionError("its rows were lost, or the cluster has closed")))

    def attempt(names: list[str], **where: Any) -> Iterator[tuple[str, Any]]:
        executor = client.get_executor(pure=False, **where)
        for name in names:
            try:
                outcomes.append(executor.submit(function, held[name]))
                outcomes[-1].add_done_callback(partial(arrive, name))
            except Exception as error:  # Dask has several for a closed client or a lost input.
                arrivals.put((name, error))
        patience = None if timeout is None else min(timeout + GRACE_SECONDS, 1e9)
        with suppress(queue.Empty):
            while missing:
                name, value = arrivals.get(timeout=patience)
                if missing.pop(name, None) is not None:
                    yield name, value

    try:
        yield from attempt(list(held))
        ready = [name for name, future in missing.items() if future.status == "finished"]
        if ready and (idle := _idle(client)):
            yield from attempt(ready, workers=idle)
    finally:
        for outcome in outcomes:
            outcome.cancel()


def load(
    client: Client,
    values: Mapping[str, Delayed],
    function: Callable[[Any], Any],
    timeout: float | None,
) -> tuple[dict[str, Future[Any]], dict[str, Any]]:
    """Have the workers make and hold `values`. Also return what `each_on_workers` gives for them.

    A value that is not made in time stays on its way. Those that only stand in line behind it
    are sent to the idle workers, as Dask does not always move them.
    """
    held = dict(zip(values, client.compute(list(values.values())), strict=True))
    answers = dict(each_on_workers(client, function, held, timeout))
    pending = {name: future for name, future in held.items() if future.status == "pending"}
    if not pending or not (idle := _idle(client)):
        return held, answers
    # A frozen worker would never say what it is running.
    inquiries = {name: partial(client.call_stack, [future]) for name, future in pending.items()}
    moved = {}
    for name, stack in run_each(inquiries, 16, GRACE_SECONDS):
        if not (stack.done() and not stack.exception() and stack.result()):
            pending[name].cancel()  # Released only, its tasks would keep their place in line.
            again = later(_same, "again", values[name])
            moved[name] = client.compute(again, workers=idle, allow_other_workers=True)
    return held | moved, answers | dict(each_on_workers(client, function, moved, timeout))


def _same(value: Any) -> Any:
    return value


def _idle(client: Client) -> list[str]:
    return [worker for worker, tasks in client.processing().items() if not tasks]
