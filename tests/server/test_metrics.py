import os
import signal
from pathlib import Path

import pytest

from tests.support.load import Load
from tests.support.messages import UNKNOWN, query
from tests.support.reports import samples
from tests.support.tools import eventually


def test_metrics_are_not_public(served, lab):
    with served.connect() as wire:
        assert wire.get("/metrics")[0] == 404
    lab.configure('[server]\nmetrics_from = "127.0.0.2"\nproxies = "127.0.0.2"')
    with lab.server():
        for source, headers, status in (
            ("127.0.0.2", {}, 200),
            ("127.0.0.1", {"X-Forwarded-For": "127.0.0.2"}, 404),
            ("127.0.0.2", {"X-Forwarded-For": "192.0.2.1"}, 404),
        ):
            with lab.connect(None) as wire:
                wire.source_address = (source, 0)
                assert wire.get("/metrics", headers)[0] == status


def test_metrics_are_summed_over_workers_living_and_dead(lab):
    lab.configure('[server]\nmetrics_from = "127.0.0.0/8"')
    with lab.server(workers=2) as server:
        with Load(lab, 6) as load:
            load.sees("Success", 60)
        eventually(lambda: len(server.children()) == 2)
        for worker in server.children():
            os.kill(worker, signal.SIGKILL)
        server.logged("SIGKILL")
        with lab.connect() as wire:
            wire.ask(query("CN=Nobody"))
        found = samples(lab)
        assert found["aa_queries_total", "Success"] == load.outcomes["Success"]
        assert found["aa_queries_total", UNKNOWN] == 1
        assert found["aa_query_seconds_count",] == load.outcomes["Success"] + 1
        assert found["aa_query_seconds_bucket", "+Inf"] == found["aa_query_seconds_count",]
        seconds = sum(record["duration_ms"] for record in lab.audit) / 1000
        assert found["aa_query_seconds_sum",] == pytest.approx(seconds, abs=len(lab.audit) / 1e5)
        quick = sum(record["duration_ms"] < 25 for record in lab.audit)
        assert found["aa_query_seconds_bucket", "0.025"] == quick
        assert found["aa_requesters",] == found["aa_ready", "directory"] == 1
        assert found["aa_unusable_files",] == found["aa_reload_failures_total",] == 0
        lab.write("policy.toml", "[")
        eventually(lambda: samples(lab)["aa_unusable_files",] == 1)
        eventually(lambda: samples(lab)["aa_reload_failures_total",] == 1)


def scratch_files(pid, *folders):
    """What the process has open or mapped there, and a cleaner could remove."""
    names = [line.split(None, 5)[-1] for line in Path(f"/proc/{pid}/maps").read_text().splitlines()]
    names += map(os.path.realpath, Path(f"/proc/{pid}/fd").iterdir())
    return {name for name in names if name.startswith(folders) and not name.endswith("(deleted)")}


def test_answers_and_metrics_rest_on_no_scratch_file(lab, tmp_path):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    lab.configure('[server]\nmetrics_from = "127.0.0.0/8"')
    with lab.server(env=os.environ | {"TMPDIR": str(temporary)}) as server:
        with lab.connect() as wire:
            assert wire.ask().status == "Success"
        [worker] = server.children()
        assert scratch_files(worker, str(lab.folder))
        for pid in (server.process.pid, worker):
            assert not scratch_files(pid, "/dev/shm/", str(temporary))
        temporary.rmdir()
        os.kill(worker, signal.SIGKILL)
        server.logged("SIGKILL")
        with lab.connect() as wire:
            assert wire.ask().status == "Success"
        assert samples(lab)["aa_queries_total", "Success"] == 2
