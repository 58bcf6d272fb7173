"""How long the things take that are not ordinary answers."""

import os
import statistics
import time

from tests.benchmark import workload
from tests.benchmark.connections import Connection
from tests.benchmark.measuring import Case
from tests.support import pki
from tests.support.lab import HOLDER, tls_context
from tests.support.messages import asking, nested, query, self_query, soap
from tests.support.tools import eventually


def start(run):
    def seconds(name):
        return run.in_turns(lambda servers: servers.fresh(name).start_seconds)

    what, found, small = f"start-up with {run.people:,} people", seconds("main"), seconds("small")
    run.report.compare(what, "s", found)
    run.report.compare(f"start-up with {run.tenth:,} people", "s", small)
    whole, tenth = statistics.median(found[0]), statistics.median(small[0])
    figure = f"{whole:.1f} s; {tenth:.1f} s with a tenth"
    run.report.target(what, figure, "under 10 s, linear", whole < min(10, 10 * tenth))


def feed(run):
    found = run.in_turns(lambda servers: take_feed(run, servers, servers.fresh("large")))
    seconds, slowest = ([[figures[n] for figures in one] for one in found] for n in (0, 1))
    what = f"a feed of {run.tenth:,} entities, {len(run.feed) / 1e6:.0f} MB"
    run.report.compare(what, "s", seconds)
    run.report.compare(f"{what}: the slowest query meanwhile", "ms", slowest)
    seconds, slowest = statistics.median(seconds[0]), statistics.median(slowest[0])
    figure = f"{seconds:.1f} s; slowest query meanwhile {slowest:.0f} ms"
    run.report.target(what, figure, "under 20 s", seconds < 20)


def refusal_and_change(run):
    for what, measure, unit, most in (
        ("the slowest refusal past a limit", _slowest_refusal, "ms", 100),
        ("a change to the LDIF file", _change_seconds, "s", 5),
    ):
        found = run.in_turns(lambda servers, measure=measure: measure(servers["main"].lab))
        run.report.compare(what, unit, found)
        ours = statistics.median(found[0])
        run.report.target(what, f"{ours:.1f} {unit}", f"under {most} {unit}", ours < most)


def _slowest_refusal(lab):
    """In milliseconds, among inputs past each limit and as large as a request may be."""
    combination = '<RequestedACCombination xmlns="urn:oasis:names:tc:SAML:protocol:ext:rac">'
    too_deep = combination * 9 + "</RequestedACCombination>" * 9
    too_long = HOLDER
    for _ in range(16):
        too_long = pki.proxy(too_long)
    bodies = [" " * 300_000, nested(10_000), asking(4500), soap(query(extensions=too_deep))]
    bodies += [soap(query("CN=" + "a" * 250_000)), soap(query("O=a," * 1000 + "C=US"))]
    attempts = [(pki.party("sp"), workload.post(body.encode())) for body in bodies]
    attempts += [(None, b"GET / HTTP/1.1\r\nX: " + b"a" * 100_000)]
    attempts += [(too_long, workload.post(soap(self_query()).encode()))]
    times = []
    for credential, request in attempts:
        with Connection(lab.port, tls_context(credential)) as connection:
            start = time.perf_counter()
            assert b"limit" in connection.exchange(request)
            times.append(time.perf_counter() - start)
    return max(times) * 1000


def _change_seconds(lab):
    """Until one new entry of the LDIF file shows in an answer."""
    ldif = (lab.folder / "people.ldif").read_text()
    name = f"new{len(ldif)}"
    entry = f"dn: uid={name}\nmail: new\nvoPersonCertificateDN: CN={name}\n\n"
    with lab.connect() as wire:
        lab.write("people.ldif", ldif + entry)
        start = time.perf_counter()
        eventually(lambda: wire.ask(query(f"CN={name}")).status == "Success")
    return time.perf_counter() - start


def take_feed(run, servers, server):
    """Seconds until the large feed is in use, and the slowest query meanwhile in milliseconds."""

    def in_use():
        latencies.extend(case.send(case.questions(20)))
        with server.lab.connect(None) as wire:
            metrics = wire.get("/metrics")[1].decode()
        return f"aa_requesters {run.tenth + 100:.1f}" in metrics

    case, latencies = Case("feed", server, run.people), []
    if servers.web.pages["feed"] is run.feed:
        return None
    servers.web.pages["feed"] = run.feed
    start = time.perf_counter()
    os.utime(next(server.lab.folder.glob("state/feeds/*/all.jsonl")), (0, 0))  # It is due now.
    eventually(in_use, 120)
    return time.perf_counter() - start, max(latencies) * 1000
