"""Runs the benchmark, and prints each figure with its target."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.benchmark import (
    audit_log,
    difference,
    endurance,
    failover,
    index_cost,
    load,
    long_crls,
    lookups,
    operations,
    pairwise,
    principal_page,
    principals,
    rates,
    sources,
    stored_names,
)
from tests.benchmark.run import Run

# In the order in which they run. Each starts only the servers that it needs.
STAGES = {
    "start": operations.start,
    "feed": operations.feed,
    "latency": load.latency,
    "rates": rates.every_case,
    "load": load.busy,
    "lookups": lookups.stage,
    "sources": sources.stage,
    "distant": load.distant,
    "principals": principals.stage,
    "memory": load.memory,
    "operations": operations.refusal_and_change,
    "crls": long_crls.stage,
    "names": stored_names.stage,
    "pairwise": pairwise.stage,
    "diff": difference.stage,
    "audit": audit_log.stage,
    "page": principal_page.stage,
    "index": index_cost.stage,
    "failover": failover.stage,
}
ON_REQUEST = {"hidden": rates.hidden, "endurance": endurance.stage}


def main():
    stages = STAGES | ON_REQUEST
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="shrink every count, for a trial")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--only", choices=stages, nargs="+", help="run these stages alone")
    parser.add_argument(
        "--against", metavar="COMMIT", help="measure that commit in the same rounds"
    )
    options = parser.parse_args()
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory(prefix="aa-benchmark-") as folder, ExitStack() as stack:
        run = Run(Path(folder), stack, options.scale, options.rounds, options.against)
        for name in options.only or STAGES:
            print(name, "...", file=sys.stderr, flush=True)
            stages[name](run)
        run.report.show()


if __name__ == "__main__":
    main()
