"""Another process holds a lock on a file in state/."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest

from aa.base import waiting
from aa.directory.mapping import name_index
from aa.state.sqlite import FILE_NAME, EmbeddedStore
from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.locks import flocked, in_transaction
from tests.support.messages import query, signed

LOCKS = {
    # It is needed only to open the store, so it comes first.
    "the folder": lambda state: flocked(state),
    "the replay store": lambda state: in_transaction(state / FILE_NAME),
    "the audit log": lambda state: flocked(state / "audit.jsonl"),
}


def test_a_lock_holds_up_only_the_queries_that_need_the_file(lab):
    def ask_signed():
        with lab.connect(None) as wire:
            return wire.ask(signed(query(), pki.party("sp"))).status

    with lab.server(), lab.connect() as wire, ThreadPoolExecutor(1) as thread:
        for name, lock in LOCKS.items():
            with lock(lab.folder / "state"):
                waiting_query, answered = thread.submit(ask_signed), 0
                while not waiting_query.done():
                    assert wire.get("/healthz") == (200, b"ok\n")
                    if name != "the audit log":
                        assert wire.ask().attributes == RELEASED
                    # A worker that blocked would answer once before the wait, and once after.
                    answered += 1
                    wait([waiting_query], 0.1)
                assert (waiting_query.result(), answered > 3) == ("Responder", True), name
            assert ask_signed() == "Success"


def while_the_loop_turns(lock, work):
    """The result of `work`, which can only end once the loop has run and released the lock."""

    async def run():
        with lock:
            task = asyncio.create_task(waiting.run(work))
            await asyncio.sleep(0.01)
            assert not task.done()
        return await task

    return asyncio.run(run())


@pytest.mark.parametrize("before", [0, 1])
def test_a_count_that_waited_counts_once(tmp_path, before):
    with closing(EmbeddedStore(tmp_path)) as store:
        store.count(b"key" if before else b"other", 0, 9)
        lock = in_transaction(tmp_path / FILE_NAME)
        assert while_the_loop_turns(lock, lambda: store.count(b"key", 0, 9)) == before + 1
        assert store.count(b"key", 0, 9) == before + 2


def test_a_locked_index_is_waited_for_and_then_is_no_evidence(tmp_path, monkeypatch):
    index = name_index.NameIndex("a", "dn", tmp_path / "index.sqlite", lambda _: None)
    with closing(sqlite3.connect(index.path)) as database, database:
        database.executescript(name_index._SCHEMA)
        database.execute("INSERT INTO last_pass VALUES (?, 60, 0, 0)", [pki.now().timestamp()])
    exclusive = "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"
    with in_transaction(index.path, exclusive):
        assert not index.holders(["key"]).is_current
    monkeypatch.setattr(name_index, "LOCK_SECONDS", 30)
    lock = in_transaction(index.path, exclusive)
    assert while_the_loop_turns(lock, lambda: index.holders(["key"])).is_current
