"""Searching the audit logs of several nodes at once."""

import gzip
import json
import os
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from aa.state import audit_order
from tests.support.light_lab import LightLab
from tests.support.messages import USER

START = datetime(2026, 1, 1, tzinfo=UTC)


def records(node, *seconds, **more):
    return [
        {"format": 1, "time": (START + timedelta(seconds=n)).isoformat(), "request_id": n}
        | ({"node": node} if node else {})
        | more
        for n in seconds
    ]


def write(path, rows):
    text = "".join(json.dumps(row) + "\n" for row in rows).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.log = lab.folder / "state/audit.jsonl"
    lab.log.parent.mkdir(exist_ok=True)
    return lab


@pytest.fixture
def search(lab, cli):
    def run(*logs, options=()):
        flags = [part for log in logs for part in ("--log", log)]
        lab.result = cli("audit", lab.folder, "--json", *flags, *options)
        return [json.loads(row)["request_id"] for row in lab.result.stdout.splitlines()]

    return run


def test_all_come_in_order_of_time_with_their_nodes(lab, search, cli, tmp_path):
    write(lab.log, records("a", 4, 1, 7))
    write(tmp_path / "b.jsonl.1.gz", records(None, 0, 3))
    b = write(tmp_path / "b.jsonl", records("b", 8, 5))
    write(
        tmp_path / "c.jsonl.1", [*records("c", 2), *records("c", 6, time="2026-01-01T01:00:06+01")]
    )
    assert search(b, tmp_path / "c.jsonl") == list(range(9))
    assert (lab.result.exit_code, lab.result.stderr) == (0, "9 of 9 line(s) in 4 file(s)\n")
    rows = cli("audit", lab.folder, "--log", b).stdout.splitlines()
    assert "".join(row.split()[1] for row in rows) == "-a-abab"
    assert search() == [4, 1, 7]


def test_no_file_is_read_twice(lab, search, tmp_path, monkeypatch):
    monkeypatch.setattr(audit_order, "HELD_RECORDS", 0)
    write(lab.log, records("a", 0, 2, 4))
    b = write(lab.log.with_name("audit-b.jsonl"), records("b", 1, 3))
    (tmp_path / "link.jsonl").symlink_to(b)
    assert search(b, b, lab.log, tmp_path / "link.jsonl") == [0, 1, 2, 3, 4]


def test_one_nodes_log_links_a_name_in_anothers(lab, search, tmp_path):
    write(lab.log, records("a", 0, subject="CN=Former") + records("a", 1, subject="CN=Else"))
    linking = records("b", 2, subject="CN=Former", entry="uid=gone")
    b = write(tmp_path / "b.jsonl", linking + records("b", 3, subject=USER, entry="uid=gone"))
    assert search(b, options=["--subject", USER]) == [0, 2, 3]


def test_a_log_that_cannot_be_searched_is_not_passed_over(lab, search, tmp_path):
    write(lab.log, records("a", 0))
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "junk").write_text("junk\n")
    for name, cause in {
        "typo.jsonl": "no such log",
        "absent/audit.jsonl": "no such log",
        "site": "not a regular file",
        "pipe": "not a regular file",
        "junk": "none of its lines is a record",
    }.items():
        search(tmp_path / name)
        assert (lab.result.exit_code, cause in lab.result.stderr) == (1, True), name


def test_a_wrong_time_holds_up_no_other_record(lab, search, tmp_path):
    write(lab.log, [*records("a", 0, 9999, 2), *records("a", 3, time="?"), *records("a", 5)])
    assert search(write(tmp_path / "b.jsonl", records("b", 1, 4))) == [0, 1, 2, 3, 4, 5, 9999]


def test_memory_does_not_grow_with_the_logs(monkeypatch):
    monkeypatch.setattr(audit_order, "HELD_RECORDS", 50)
    logs = [(records("a", n)[0] for n in range(first, 10_000, 2)) for first in (0, 1)]
    tracemalloc.start()
    try:
        merged = enumerate(audit_order.in_order_of_time(logs))
        assert sum(record["request_id"] == n for n, record in merged) == 10_000
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
