"""Many connections at once: rates, latency and memory."""

import statistics
import sys
from pathlib import Path

from tests.benchmark import rates, sites, workload
from tests.benchmark.measuring import Case, megabytes, percentile
from tests.benchmark.run import turn
from tests.support.slapd import ADMIN, BASE, GROUPS, PASSWORD
from tests.support.tools import Daemon, free_port


def busy(run):
    cases = rates.versions(run, "aa, slapd, 16 connections", "slapd", 2000, connections=16)
    target = ("slapd with 16 connections, of the signing limit", "busy", rates.SIGNATURE, 0.45)
    rates.measure(run, {"busy": cases}, [target])


def distant(run):
    cases = near, far = [_behind_a_relay(run, milliseconds) for milliseconds in (0, 20)]
    for case in cases:
        case.warm_up()
    for number in range(run.rounds):
        for case in turn(cases, number):
            case.round()
    assert min(far.latencies) > 0.02, "a query did not wait for the directory"
    for case in cases:
        run.report.rate(case)
    clock = " and ".join(f"{statistics.median(case.clock_rates):,.0f}/s" for case in (far, near))
    what = f"the directory 20 ms away, against near, by the clock ({clock})"
    run.report.at_least(what, far.clock_rates, near.clock_rates, 0.8)


def _behind_a_relay(run, milliseconds):
    port = free_port()
    settings = (
        f"[directory]\nurl = 'ldap://127.0.0.1:{port}'\nbase = '{BASE}'\n"
        f"bind_dn = '{ADMIN}'\npassword_file = 'password'\n"
        f"[attributes.isMemberOf.groups]\nbase = '{GROUPS}'\nfilter = '(member={{dn}})'"
    )
    lab = sites.site(run.folder / f"distance-{milliseconds}", settings=settings)
    lab.write("password", PASSWORD).chmod(0o600)
    relay = [sys.executable, "-I", Path(__file__).with_name("relay.py")]
    relay += [port, run.slapd.port, milliseconds]
    run.stack.enter_context(Daemon(relay, port, lab.folder / "relay.log"))
    return Case(
        f"aa, slapd {milliseconds} ms away, a group search, 64 connections",
        sites.serve(lab, run.stack),
        run.people,
        run.scaled(4000),
        connections=64,
        expected=workload.values_with_group,
    )


def latency(run):
    """Every version gets the same schedule: half of our top rate."""
    count = run.scaled(4000)
    top = _case(run, run.ours["main"]).on_schedule(count)[0]
    for servers in run.versions[1:]:
        _case(run, servers["main"]).on_schedule(count)
    found = run.in_turns(lambda servers: _case(run, servers["main"]).on_schedule(count, top / 2)[1])
    what, ours = f"latency at half of the top rate of {top:.0f}/s", []
    for rank in (50, 99):
        figures = [[percentile(latencies, rank) for latencies in rounds] for rounds in found]
        run.report.compare(f"{what}: p{rank}", "ms", figures)
        ours.append(statistics.median(figures[0]))
    p50, p99 = ours
    figure = f"p50 {p50:.1f} ms, p99 {p99:.1f} ms"
    run.report.target(what, figure, "p99 under 3 times p50", p99 < 3 * p50)


def memory(run):
    def after_a_tenth(servers):
        case = _case(run, servers["slapd"])
        case.send(case.questions(run.tenth))
        return megabytes(case.server)

    found = run.in_turns(after_a_tenth, 10)
    what, sizes = f"a worker's memory over {run.people:,} queries to slapd", found[0]
    run.report.compare(what, "MB", [one[-1:] for one in found])
    run.report.target(
        what,
        f"{sizes[0]:.0f} MB after a tenth, {sizes[-1]:.0f} MB at the end",
        "under 100 MB, flat",
        max(sizes) < min(100, 1.05 * sizes[0]),
    )


def _case(run, server):
    return Case("load", server, run.people, connections=8)
