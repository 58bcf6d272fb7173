"""`aa audit` about one person, in a long log of which the older half is gzipped."""

import gzip
import json
import time

from tests.benchmark import sites, workload
from tests.benchmark.workload import SPELLINGS
from tests.support.messages import query
from tests.support.tools import AA
from tests.support.tools import run as run_command


def stage(run):
    lab, count = sites.site(run.folder / "audit", workload.people(8)), run.scaled(1_000_000)
    lab.ask(query(SPELLINGS[0].format(7)))
    template = json.dumps(lab.audit[0]).replace("User 7", "User %d").replace("test7", "test%d")
    log = lab.folder / "state/audit.jsonl"
    with gzip.open(f"{log}.1.gz", "wt", compresslevel=1) as older, log.open("w") as newer:
        for number in range(count):
            person = number % run.people
            (older if number < count // 2 else newer).write(template % (person, person) + "\n")
    start = time.perf_counter()
    found = run_command(*AA, "audit", lab.folder, "--subject", SPELLINGS[3].format(7)).stdout
    seconds = time.perf_counter() - start
    assert len(found.splitlines()) == len(range(7, count, run.people))
    what = f"`aa audit` about one person in {count:,} records"
    run.report.target(what, f"{seconds:.1f} s", "under 20 s", seconds < 20)
