"""How long the things take that are not ordinary answers."""

import os
import time

from tests.benchmark import workload
from tests.benchmark.measuring import Connection
from tests.server.test_soap import asking, nested
from tests.support import pki
from tests.support.lab import HOLDER, tls_context
from tests.support.messages import query, self_query, soap
from tests.support.tools import eventually


def slowest_refusal(lab):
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


def change_seconds(lab):
    """Until one changed entry of the LDIF file shows in an answer."""
    ldif = (lab.folder / "people.ldif").read_text()
    with lab.connect() as wire:
        lab.write("people.ldif", ldif + "dn: uid=new\nmail: new\nvoPersonCertificateDN: CN=New\n")
        start = time.perf_counter()
        eventually(lambda: wire.ask(query("CN=New")).status == "Success")
    return time.perf_counter() - start


def feed_seconds(lab, case, count):
    """Until a new feed is in use, and the latencies of the queries that were sent meanwhile."""

    def in_use():
        latencies.extend(case.send(case.questions(20))[0])
        with lab.connect(None) as wire:
            metrics = wire.get("/metrics")[1].decode()
        return f"aa_requesters {count + 100:.1f}" in metrics

    latencies = []
    start = time.perf_counter()
    os.utime(next(lab.folder.glob("state/feeds/*/all.jsonl")), (0, 0))  # It is due now.
    eventually(in_use, 120)
    return time.perf_counter() - start, latencies
