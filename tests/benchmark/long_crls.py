"""What a long CRL costs a running server, as a file in the trust folder or fetched."""

import os
import re
import statistics
import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from tests.benchmark import workload
from tests.benchmark.connections import Connection
from tests.support import pki
from tests.support.ca_server import CaServer
from tests.support.lab import CA, HOLDER, Lab, tls_context
from tests.support.messages import USER, self_query, soap

_LEAVER = pki.issue(USER, CA)
# Enough that both workers are likely to get some.
_CONNECTIONS = 6


class Figures(NamedTuple):
    # Each phase's slowest query, in medians.
    slowest: dict
    median_ms: float
    private_megabytes: float
    revocation_seconds: float


def stage(run):
    count, settle, target = run.scaled(1_000_000), 3 * run.scale, run.report.target
    short = _measure(run.folder / "short", _editions(1), settle)
    crls = _editions(count)
    for way in ("in the folder", "fetched"):
        found = _measure(run.folder / way, crls, settle, fetched=way == "fetched")
        what = f"a CRL of {count:,} entries, {way}"
        slowest = ", ".join(
            f"{times:.1f} {phase} ({short.slowest[phase]:.1f})"
            for phase, times in found.slowest.items()
        )
        target(
            f"{what}: the slowest query (and with one entry)",
            f"times the median of {found.median_ms:.1f} ms: {slowest}",
            "at most 10 times",
            max(found.slowest.values()) <= 10,
        )
        more = found.private_megabytes - short.private_megabytes
        target(f"{what}: each further worker", f"{more:.1f} MB", "under 20 MB", more < 20)
        seconds = found.revocation_seconds
        target(f"{what}: a new revocation", f"{seconds:.1f} s", "under 15 s", seconds < 15)


def _editions(count):
    """A CRL, and the next one, with one more revocation."""
    return pki.long_crl(CA, count), pki.long_crl(CA, count, _LEAVER)


def _measure(folder, crls, settle, fetched=False):
    """Each phase goes on for `settle` seconds after its event, while the other processes follow."""
    lab = Lab(folder)
    with ExitStack() as stack:
        web = stack.enter_context(CaServer())
        if fetched:
            ca = f"subject = 'CN=Test CA,C=US'\ncrl_url = '{web.url('crl')}'"
            lab.configure(f"trust.fetch_crls = true\n[[ca]]\n{ca}")

        def publish(crl):
            if fetched:
                web.pages["crl"] = crl
                for note in folder.glob("state/revocation/crl-*.json"):
                    os.utime(note, (0, 0))  # It is due now.
            else:
                lab.write("trust/.new", crl).replace(folder / "trust/ca.crl")

        def connect(credential):
            context = tls_context(credential)
            return [stack.enter_context(Connection(lab.port, context)) for _ in range(_CONNECTIONS)]

        def meanwhile():
            """A fifth of a second of queries, most of which a trial spends asleep."""
            time.sleep(max(0, 0.2 - settle))
            return _latencies(holders, min(0.2, settle))

        publish(crls[0])
        server = stack.enter_context(lab.server(workers=2))
        holders, leavers = cycle(connect(HOLDER)), connect(_LEAVER)
        phases = {"at start": _latencies(holders, settle)}
        assert all(b'status:Success"' in _ask(leaver)[0] for leaver in leavers)

        publish(crls[1])
        start, renewal = time.perf_counter(), []
        while any(b'status:Success"' in _ask(leaver)[0] for leaver in leavers):
            assert time.perf_counter() - start < 120, "the revocation never counted"
            renewal += meanwhile()
        seconds = time.perf_counter() - start
        assert "revoked" in lab.cause
        phases["on renewal"] = renewal + _latencies(holders, settle)

        lab.trust(pki.ca("CN=Another CA"))
        phases["on another file's change"] = _latencies(holders, settle)
        while not re.search(r"\.pem changed", server.log.read_text()):
            assert time.perf_counter() - start < 180, "the change was never taken"
            phases["on another file's change"] += meanwhile()

        median = statistics.median(latency for found in phases.values() for latency in found)
        slowest = {name: max(found) / median for name, found in phases.items()}
        private = max(map(_private_megabytes, server.children()))
        return Figures(slowest, median * 1000, private, seconds)


def _ask(connection):
    request = workload.post(soap(self_query()).encode())
    start = time.perf_counter()
    return connection.exchange(request), time.perf_counter() - start


def _latencies(connections, seconds):
    found, end = [], time.perf_counter() + seconds
    while not found or time.perf_counter() < end:
        body, latency = _ask(next(connections))
        assert b'status:Success"' in body, body
        found.append(latency)
    return found


def _private_megabytes(pid):
    sizes = re.findall(r"Private_\w+:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())
    return sum(map(int, sizes)) * 1024 / 1e6
