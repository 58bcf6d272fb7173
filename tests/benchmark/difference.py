"""What `aa diff` costs on a large site, loading included."""

import json
import os
import shutil
import subprocess
import time

from tests.benchmark import sites, workload
from tests.support.tools import AA


def stage(run):
    seconds, cpu = _measure(run.folder / "diff", run.people, run.tenth)
    run.report.target(
        f"`aa diff`: {run.people:,} people, {run.tenth:,} requesters, 1,000 rules",
        f"{seconds:.0f} s, {cpu:.0f} s of CPU time",
        "under 60 s",
        seconds < 60,
    )


def _measure(folder, people, requesters):
    """Seconds and CPU seconds, when a category's rule stops narrowing isMemberOf."""
    lab = sites.site(folder / "old", workload.people(people), rules=1000)
    lab.write("metadata/others.xml", workload.feed(requesters))
    new = shutil.copytree(lab.folder, folder / "new")
    head, selector, tail = workload.policy(1000).partition("entity_categories = 'urn:category:10'")
    selector = "entity_categories = 'urn:category:0'"
    lab.write("policy.toml", head + selector + tail)
    (new / "policy.toml").write_text(head + selector + tail.replace("'grid-*'", "'*'", 1))
    start = time.perf_counter()
    with subprocess.Popen([*AA, "diff", lab.folder, new, "--json"], stdout=subprocess.PIPE) as run:
        report = json.load(run.stdout)
        usage = os.wait4(run.pid, 0)[2]
    seconds = time.perf_counter() - start
    found = [(gain["attribute"], gain["people"], gain["requesters"]) for gain in report["gains"]]
    assert found == [("isMemberOf", people, len(range(0, requesters, 100)))], report
    assert not report["losses"] + report["not_compared"], report
    return seconds, usage.ru_utime + usage.ru_stime
