import ast
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest

from aa.state.sqlite import FILE_NAME, EmbeddedStore
from tests.support.tools import ROOT

COUNTER = """
import pathlib, sys
from aa.state.sqlite import EmbeddedStore
store = EmbeddedStore(pathlib.Path(sys.argv[1]))
for line in sys.stdin:
    print(*(store.count(key.encode(), 0, 100) for key in line.split()), flush=True)
"""
# All are in SQLite 3.34. Before adding a word, find the release that brought it.
IN_3_34 = """
BEGIN BLOB CONFLICT CREATE DELETE DO EXISTS FROM IF IGNORE IMMEDIATE INDEX INSERT INTEGER INTO JOIN
KEY LEFT LIMIT NORMAL NOT NULL ON OR PRAGMA PRIMARY REAL ROWID SELECT SET TABLE TEXT UPDATE VALUES
WAL WHERE WITHOUT busy_timeout excluded journal_mode max quick_check synchronous
INT abs coalesce
"""
OUR_NAMES = """began digest entries seconds server
by_dn by_expiry count counts dn expires holders key passes
former_sizes last_pass lifetime shrunk until
"""


@pytest.fixture
def processes(tmp_path):
    command = [sys.executable, "-c", COUNTER, tmp_path / "state"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        yield [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(3)]


def counted(processes, keys):
    for process in processes:
        print(keys, file=process.stdin)
    return sorted(int(n) for process in processes for n in process.stdout.readline().split())


def test_a_key_is_kept_until_it_expires_and_no_longer(tmp_path):
    store = EmbeddedStore(tmp_path)
    assert [store.count(b"key", now, 100) for now in (1, 100, 101)] == [1, 2, 1]
    store.close()


def test_processes_never_get_the_same_count(processes):
    assert counted(processes, "key " * 500) == list(range(1, 1501))
    assert counted(processes, " ".join(map(str, range(500)))) == sorted([1, 2, 3] * 500)


def test_processes_go_on_counting_together_when_files_are_removed(processes, tmp_path):
    folder = tmp_path / "state"
    assert counted(processes[:2], "before") == [1, 2]
    for number, pattern in enumerate(["*.sqlite", "*-wal", "*-shm", "*.sqlite-*", "*"] * 2):
        for file in folder.glob(pattern):
            file.unlink()
        if pattern == "*":
            folder.rmdir()
        # First one by one, beginning with a process that has not had the store open; then at once.
        turns = [[process] for process in processes[::-1]] if number < 5 else [processes]
        assert [n for turn in turns for n in counted(turn, number)] == [1, 2, 3], pattern
        assert (folder / FILE_NAME).exists()


def newer_than_3_34(source):
    texts = (node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant))
    verbs = r"\s*(ALTER|BEGIN|CREATE|DELETE|DROP|INSERT|PRAGMA|REPLACE|SELECT|UPDATE|VACUUM|WITH)\b"
    statements = [text for text in texts if isinstance(text, str) and re.match(verbs, text)]
    assert statements
    # An upsert could not do without its target before 3.35.
    words = re.findall(r"CONFLICT\s+DO|->|[A-Za-z_]\w*", " ".join(statements))
    return set(words) - {*IN_3_34.split(), *OUR_NAMES.split()}


def test_our_sql_is_that_of_sqlite_3_34():
    # A source runs the operator's SQL.
    ours = (path for path in (ROOT / "aa").rglob("*.py") if path.parent.name != "sql")
    sources = [path.read_text() for path in ours]
    found = [newer_than_3_34(source) for source in sources if "import sqlite3" in source]
    assert found == [set(), set()]


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM counts RETURNING count",
        "CREATE TABLE counts (key BLOB) STRICT",
        "SELECT unixepoch()",
        "SELECT key ->> 1 FROM counts",
        "INSERT INTO counts VALUES (1) ON CONFLICT DO UPDATE SET count = 1",
    ],
)
def test_newer_sql_would_be_noticed(statement):
    assert newer_than_3_34(repr(statement))
