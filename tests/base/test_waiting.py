"""Queries that wait on one event loop. Events order them, never the clock."""

import asyncio
import threading
from functools import partial, wraps

import pytest
from greenlet import getcurrent

from aa.base import waiting


def on_a_loop(test):
    @wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(asyncio.wait_for(test(*arguments, **fixtures), 30))

    return run


def wait_for(gate):
    assert waiting.in_thread(lambda: gate.wait(30))


async def begun(work):
    """Its task, once it has come to its first wait."""
    task = asyncio.create_task(waiting.run(work))
    await asyncio.sleep(0)
    return task


@on_a_loop
async def test_queries_overtake_each_other_and_keep_their_own_results():
    gates = [threading.Event() for _ in range(5)]

    def work(number):
        wait_for(gates[number])
        return number, waiting.in_thread(lambda: -number)

    tasks = [await begun(partial(work, number)) for number in range(5)]
    for number in (3, 0, 4, 2, 1):
        assert await waiting.run(lambda: "at once") == "at once"
        assert not tasks[number].done()
        gates[number].set()
        assert await tasks[number] == (number, -number)


@on_a_loop
async def test_only_a_query_on_the_loop_uses_another_thread():
    here, elsewhere = threading.get_ident(), partial(waiting.in_thread, threading.get_ident)
    assert elsewhere() == await waiting.run(threading.get_ident) == here
    assert await waiting.run(elsewhere) != here
    assert await waiting.run(
        lambda: waiting.in_thread(lambda: elsewhere() == threading.get_ident())
    )


@on_a_loop
async def test_an_error_reaches_its_own_query_and_then_the_caller():
    def fail():
        raise TimeoutError("of this query")

    def recover():
        with pytest.raises(TimeoutError, match="of this query"):
            waiting.in_thread(fail)
        return waiting.in_thread(lambda: "recovered")

    for work in (fail, partial(waiting.in_thread, fail)):
        other = await begun(recover)
        with pytest.raises(TimeoutError, match="of this query"):
            await waiting.run(work)
        assert await other == await waiting.run(recover) == "recovered"


@on_a_loop
async def test_queries_that_wait_while_handling_errors_raise_their_own():
    gates = {name: threading.Event() for name in ("first", "second")}

    def work(name):
        try:
            raise KeyError(name)
        except KeyError:
            wait_for(gates[name])
            raise

    tasks = {name: await begun(partial(work, name)) for name in gates}
    for name, gate in gates.items():
        gate.set()
        with pytest.raises(KeyError, match=name):
            await tasks[name]


@on_a_loop
async def test_a_greenlet_is_used_again_only_when_it_is_free():
    gate, first = threading.Event(), await waiting.run(getcurrent)
    assert await waiting.run(lambda: None) is None
    busy = await begun(lambda: (wait_for(gate), getcurrent())[1])
    assert await waiting.run(getcurrent) is not first
    gate.set()
    assert await busy is first


def in_turn(turns, gate, entered, name):
    with turns:
        entered.append(name)
        wait_for(gate)


@on_a_loop
async def test_turns_are_limited_and_taken_in_order():
    turns, entered, gates = waiting.Turns(2), [], [threading.Event() for _ in range(4)]
    tasks = [await begun(partial(in_turn, turns, g, entered, n)) for n, g in enumerate(gates)]
    assert entered == [0, 1]
    with turns:  # It is no query, so it neither waits nor frees a turn.
        pass
    await asyncio.sleep(0)
    assert entered == [0, 1]
    for number in (1, 2, 3):
        gates[number].set()
        await tasks[number]
    assert entered == [0, 1, 2, 3]
    gates[0].set()
    await tasks[0]


@on_a_loop
async def test_a_cancelled_query_unwinds_and_leaves_as_many_turns_as_before():
    turns, entered, gate = waiting.Turns(1), [], threading.Event()
    work = partial(partial, in_turn, turns, gate, entered)
    holding, queued = await begun(work("holding")), await begun(work("queued"))
    for task in (queued, holding):
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    later = [await begun(work(name)) for name in ("next", "last")]
    assert entered == ["holding", "next"]
    gate.set()
    await asyncio.gather(*later)
    assert entered == ["holding", "next", "last"]
