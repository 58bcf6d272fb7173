"""Runs every case and prints the tables of docs/performance.md."""

import argparse
import os
import platform
import re
import statistics
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.benchmark import (
    difference,
    long_crls,
    operations,
    principal_page,
    sites,
    stored_names,
    workload,
)
from tests.benchmark.measuring import Case, megabytes, percentile, signatures_per_second
from tests.support import pki
from tests.support.slapd import Slapd
from tests.support.tools import free_port
from tests.support.web import web_server


def say(text):
    print(text, "...", file=sys.stderr, flush=True)


class Run:
    """All servers run side by side and take turns, so that a noisy moment hits them alike."""

    def __init__(self, folder, stack, scale, rounds):
        self.folder, self.stack, self.scale, self.rounds = folder, stack, scale, rounds
        self.scaled = lambda count: max(int(count * scale), 8)
        self.people = self.scaled(100_000)
        self.cases, self.targets, self.signing = {}, [], []

    def add(self, key, name, server, count, population=None, **options):
        self.cases[key] = Case(
            name, server, population or self.people, self.scaled(count), **options
        )

    def target(self, what, figure, goal, met):
        self.targets.append((what, figure, goal, "met" if met else "**missed**"))

    def start(self):
        folder, stack, tenth = self.folder, self.stack, self.scaled(10_000)
        ldif, ecdsa = workload.people(self.people), pki.party("signing", "p256")
        self.lab = sites.site(folder / "main", ldif)
        main, seconds = sites.ours(self.lab, stack)
        small, small_seconds = sites.ours(
            sites.site(folder / "small", workload.people(tenth)), stack
        )
        figure = f"{seconds:.1f} s; {small_seconds:.1f} s with a tenth"
        met = seconds < min(10, 10 * small_seconds)
        self.target(f"start-up with {self.people:,} people", figure, "under 10 s, linear", met)

        slapd = stack.enter_context(Slapd(folder / "slapd", ldif))
        on_slapd = sites.ours(sites.site(folder / "ldap", settings=slapd.settings), stack)[0]
        on_ecdsa = sites.ours(sites.site(folder / "ecdsa", ldif, signer=ecdsa), stack)[0]
        lasso = sites.peer("lasso", self.lab, stack)
        self.add("main", f"aa, embedded directory, {self.people:,} people", main, 600)
        self.add("small", f"aa, {tenth:,} people", small, 600, tenth)
        self.add("large", f"aa, {tenth:,} requesters, 1,000 rules", self.federated(ldif), 600)
        self.add("slapd", "aa, slapd, no cache", on_slapd, 500)
        self.add("ecdsa", "aa, ECDSA P-256", on_ecdsa, 1200, signer=ecdsa)
        self.add("hidden", "aa, signed and encrypted", main, 200, hidden=True)
        self.add("tls", "aa, a new TLS connection each time", main, 200, reconnect=True)
        self.add("lasso", "Lasso", lasso, 200)
        self.add("lasso hidden", "Lasso, signed and encrypted", lasso, 16, hidden=True)
        self.add("pysaml2", "pysaml2", sites.peer("pysaml2", self.lab, stack), 12)

    def federated(self, ldif):
        port, self.feed = free_port(), workload.feed(1)
        self.stack.enter_context(web_server(port, lambda *_: (200, {}, self.feed)))
        settings = (
            "server.metrics_from = '127.0.0.1'\n"
            f"[[feed]]\nurl = 'http://127.0.0.1:{port}/'\ncertificate = 'federation.crt'"
        )
        self.large = sites.site(self.folder / "large", ldif, settings, rules=1000)
        return sites.ours(self.large, self.stack)[0]

    def load_feed(self):
        count = self.scaled(10_000)
        self.feed = workload.feed(count)
        seconds, latencies = operations.feed_seconds(self.large, self.cases["large"], count)
        self.target(
            f"a feed of {count:,} entities, {len(self.feed) / 1e6:.0f} MB",
            f"{seconds:.1f} s; slowest query meanwhile {max(latencies) * 1000:.0f} ms",
            "under 20 s",
            seconds < 20,
        )

    def measure_rates(self):
        for case in self.cases.values():
            case.send(case.questions(case.count // 4))
        for _ in range(self.rounds):
            self.signing.append(signatures_per_second(self.scaled(500)))
            for case in self.cases.values():
                case.round()
        rates = {key: case.rates for key, case in self.cases.items()} | {"limit": self.signing}
        for what, one, other, least in (
            ("embedded directory, of the signing limit", "main", "limit", 0.45),
            ("against Lasso", "main", "lasso", 2),
            ("against pysaml2", "main", "pysaml2", 25),
            ("slapd, of the signing limit", "slapd", "limit", 0.30),
            ("signed and encrypted, against Lasso", "hidden", "lasso hidden", 8),
            ("ECDSA, against our RSA rate", "ecdsa", "main", 1.6),
            ("rate with ten times the people", "main", "small", 0.9),
            ("rate with a hundred times the requesters and rules", "large", "main", 0.9),
        ):
            ratio = statistics.median(a / b for a, b in zip(rates[one], rates[other], strict=True))
            style = "{:.0%}" if least < 1 else "{:.2f} times"
            self.target(
                what, style.format(ratio), "at least " + style.format(least), ratio >= least
            )

    def measure_latency(self):
        case = self.cases["main"]
        top = case.in_parallel(self.scaled(4000))[0]
        latencies = case.in_parallel(self.scaled(4000), top / 2)[1]
        p50, p99 = percentile(latencies, 50), percentile(latencies, 99)
        self.target(
            f"latency at half of the top rate of {top:.0f}/s",
            f"p50 {p50:.1f} ms, p99 {p99:.1f} ms",
            "p99 under 3 times p50",
            p99 < 3 * p50,
        )

    def measure_memory(self):
        case, sizes = self.cases["slapd"], []
        for _ in range(10):
            case.in_parallel(self.scaled(10_000))
            sizes.append(megabytes(case.server))
        self.target(
            f"a worker's memory over {self.people:,} queries to slapd",
            f"{sizes[0]:.0f} MB after a tenth, {sizes[-1]:.0f} MB at the end",
            "under 100 MB, flat",
            max(sizes) < min(100, 1.05 * sizes[0]),
        )

    def measure_operations(self):
        slowest = operations.slowest_refusal(self.lab)
        self.target(
            "the slowest refusal past a limit", f"{slowest:.0f} ms", "under 100 ms", slowest < 100
        )
        seconds = operations.change_seconds(self.lab)
        self.target("a change to the LDIF file", f"{seconds:.1f} s", "under 5 s", seconds < 5)

    def measure_crls(self):
        count, settle = self.scaled(1_000_000), 3 * self.scale
        short = long_crls.measure(self.folder / "short", long_crls.editions(1), settle)
        crls = long_crls.editions(count)
        for way in ("in the folder", "fetched"):
            found = long_crls.measure(self.folder / way, crls, settle, fetched=way == "fetched")
            what = f"a CRL of {count:,} entries, {way}"
            slowest = ", ".join(
                f"{times:.1f} {phase} ({short.slowest[phase]:.1f})"
                for phase, times in found.slowest.items()
            )
            self.target(
                f"{what}: the slowest query (and with one entry)",
                f"times the median of {found.median_ms:.1f} ms: {slowest}",
                "at most 10 times",
                max(found.slowest.values()) <= 10,
            )
            more = found.private_megabytes - short.private_megabytes
            self.target(f"{what}: each further worker", f"{more:.1f} MB", "under 20 MB", more < 20)
            seconds = found.revocation_seconds
            self.target(f"{what}: a new revocation", f"{seconds:.1f} s", "under 15 s", seconds < 15)

    def measure_stored_names(self):
        count = self.scaled(20_000)
        stored, entry = stored_names.median_ms(self.folder / "names", count, self.scaled(2000))
        self.target(
            f"a query by altSecurityIdentities among {count:,} in slapd, against `entry`",
            f"{stored / entry:.2f} times: p50 {stored:.1f} ms and {entry:.1f} ms",
            "at most 3 times",
            stored <= 3 * entry,
        )

    def measure_diff(self):
        requesters = self.scaled(10_000)
        seconds, cpu = difference.measure(self.folder / "diff", self.people, requesters)
        self.target(
            f"`aa diff`: {self.people:,} people, {requesters:,} requesters, 1,000 rules",
            f"{seconds:.0f} s, {cpu:.0f} s of CPU time",
            "under 60 s",
            seconds < 60,
        )

    def measure_page(self):
        requesters = self.scaled(10_000)
        first, search = principal_page.median_ms(self.folder / "page", requesters)
        self.target(
            f"the principal's page: {requesters:,} requesters, 1,000 rules",
            f"p50 {first:.0f} ms; {search:.0f} ms for a search",
            "under 100 ms",
            max(first, search) < 100,
        )

    def report(self):
        cpu = re.search(r"model name\s*: (.*)|\Z", Path("/proc/cpuinfo").read_text())[1]
        cores, python = os.cpu_count(), platform.python_version()
        print(f"{cpu or platform.machine()}, {cores} cores, Python {python}\n")
        if self.signing:
            self.report_rates()
        print("| Measure | Result | Target | |\n|---|---|---|---|")
        for row in self.targets:
            print("| " + " | ".join(row) + " |")

    def report_rates(self):
        print("| Case | Queries/s per core | p50 ms | p99 ms | MB per process |")
        print("|---|--:|--:|--:|--:|")
        print(f"| the bare RSA-2048 signature | {statistics.median(self.signing):,.0f} | | | |")
        for case in self.cases.values():
            p50, p99 = (percentile(case.latencies, rank) for rank in (50, 99))
            print(
                f"| {case.name} | {case.rate:,.0f} | {p50:.1f} | {p99:.1f} | {case.megabytes:.0f} |"
            )
        print()


# In the order in which they run, each with the stages that it needs.
STAGES = {
    "start": (Run.start,),
    "feed": (Run.start, Run.load_feed),
    "latency": (Run.start, Run.measure_latency),
    "rates": (Run.start, Run.load_feed, Run.measure_rates),
    "memory": (Run.start, Run.measure_memory),
    "operations": (Run.start, Run.measure_operations),
    "crls": (Run.measure_crls,),
    "names": (Run.measure_stored_names,),
    "diff": (Run.measure_diff,),
    "page": (Run.measure_page,),
}


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="shrink every count, for a trial")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--only", choices=STAGES, help="run one stage, after those that it needs")
    options = parser.parse_args()
    stages = STAGES[options.only] if options.only else [needs[-1] for needs in STAGES.values()]
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory(prefix="aa-benchmark-") as folder, ExitStack() as stack:
        run = Run(Path(folder), stack, options.scale, options.rounds)
        for stage in stages:
            say(stage.__name__.replace("_", " "))
            stage(run)
        run.report()


main()
