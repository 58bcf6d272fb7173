"""What two indexes of a large directory cost a node: its CPU, and its time to start."""

import os
import time
from pathlib import Path

from tests.benchmark import pairwise, sites, workload
from tests.support.messages import SP
from tests.support.slapd import Slapd
from tests.support.tools import eventually

_SETTINGS = f"""
attributes.eduPersonTargetedID = {{ source = "uid", pairwise.salt_file = "salt" }}
mapping = [
    {{ type = "attribute" }},
    {{ type = "pairwise", attribute = "eduPersonTargetedID", requesters = "{SP}" }},
]
"""


def stage(run):
    count = run.scaled(200_000)
    slapd = Slapd(run.folder / "index-slapd", workload.people(count), options="sizelimit unlimited")
    with slapd:
        lab = sites.site(run.folder / "index", settings=_SETTINGS + slapd.settings)
        lab.write("salt", pairwise.SALT).chmod(0o600)
        first = sites.serve(lab, run.stack)
        eventually(lambda: _next_pass(lab))
        first.stop()
        began, before = time.perf_counter(), _next_pass(lab)
        server = sites.serve(lab, run.stack)
        run.report.target(
            f"ready after a restart, with two indexes of {count:,} people",
            f"{server.start_seconds:.1f} s; at the first start {first.start_seconds:.0f} s",
            "at most 5 s",
            server.start_seconds <= 5,
        )
        # The restart begins a pass. Its cost is spread over the time until the next is due.
        eventually(lambda: _next_pass(lab) != before, 600)
        eventually(lambda: _cpu_of_ended_children(server.process.pid))
        cycle = time.perf_counter() - began + _next_pass(lab) - time.time()
        cpu = _cpu_of_ended_children(server.process.pid)
        server.stop()
    run.report.target(
        "the share of a core that passes over them take",
        f"{cpu / cycle:.1%}: {cpu:.1f} s in every {cycle:.0f} s",
        "at most 5%",
        cpu / cycle <= 0.05,
    )


def _next_pass(lab):
    times = (path.stat().st_mtime for path in lab.folder.glob("state/directory/next-pass-*"))
    return max(times, default=0)


def _cpu_of_ended_children(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
