"""Sending load to one server on loopback, and reading what it cost."""

import os
import re
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from tests.benchmark import workload
from tests.support import pki
from tests.support.ciphers import decrypted
from tests.support.lab import tls_context
from tests.support.messages import Answer, xmlsec1_verifies
from tests.support.tools import Daemon

_LENGTH = re.compile(rb"(?i)content-length: (\d+)")


def cpu_seconds(daemon):
    """Of the process and its children, living and dead."""
    ticks = 0
    for pid in (daemon.process.pid, *daemon.children()):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def megabytes(daemon):
    """The largest resident set among the workers, shared pages included."""
    statuses = (
        Path(f"/proc/{p}/status").read_text() for p in daemon.children() or [daemon.process.pid]
    )
    return max(int(re.search(r"VmRSS:\s+(\d+)", text)[1]) for text in statuses) * 1024 / 1e6


def percentile(latencies, rank):
    """In milliseconds."""
    return sorted(latencies)[len(latencies) * rank // 100] * 1000


def signatures_per_second(count):
    key, start = pki.key("signing"), time.process_time()
    for _ in range(count):
        key.sign(b"digest", padding.PKCS1v15(), hashes.SHA256())
    return count / (time.process_time() - start)


class Connection:
    """As lean as a client can be, so that the server has the machine."""

    def __init__(self, port, context):
        plain = socket.create_connection(("127.0.0.1", port), timeout=60)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = context.wrap_socket(plain)

    def exchange(self, request):
        self.socket.sendall(request)
        data = b""
        while b"\r\n\r\n" not in data:
            data += self._receive()
        head, _, body = data.partition(b"\r\n\r\n")
        while len(body) < int(_LENGTH.search(head)[1]):
            body += self._receive()
        return body

    def _receive(self):
        data = self.socket.recv(65536)
        assert data, "the server closed the connection"
        return data

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


@dataclass
class Case:
    """A server, the queries that it gets, and the figures of each round."""

    name: str
    server: Daemon
    population: int
    count: int
    hidden: bool = False
    reconnect: bool = False
    signer: object = field(default_factory=lambda: pki.party("signing"))
    megabytes: float = 0
    rates: list = field(default_factory=list)
    latencies: list = field(default_factory=list)
    context: object = field(default_factory=lambda: tls_context(pki.party("sp")))

    @property
    def rate(self):
        return statistics.median(self.rates)

    def round(self):
        questions = self.questions(self.count)
        before = cpu_seconds(self.server)
        latencies, body = self.send(questions)
        self.rates.append(self.count / max(cpu_seconds(self.server) - before, 0.01))
        self.latencies += latencies
        self.megabytes = megabytes(self.server)
        self.verify(questions[-1], body)

    def questions(self, count):
        return [workload.question(self.population, self.hidden) for _ in range(count)]

    def send(self, questions, times=None):
        """One at a time, or each at its time; a late start then counts as latency."""
        latencies, connection = [], None
        for number, question in enumerate(questions):
            if connection is None and not self.reconnect:
                connection = Connection(self.server.port, self.context)
            start = times[number] if times else time.perf_counter()
            if times:
                time.sleep(max(0, start - time.perf_counter()))
            if self.reconnect:
                with Connection(self.server.port, self.context) as fresh:
                    body = fresh.exchange(question.http)
            else:
                body = connection.exchange(question.http)
            latencies.append(time.perf_counter() - start)
            assert b'status:Success"' in body, body
        if connection:
            connection.socket.close()
        return latencies, body

    def in_parallel(self, count, per_second=None, connections=8):
        """The rate by the clock, and the latencies."""
        questions = self.questions(count)
        start = time.perf_counter() + (0.3 if per_second else 0)
        times = [start + n / per_second for n in range(count)] if per_second else []
        with ThreadPoolExecutor(connections) as threads:
            shares = [slice(n, None, connections) for n in range(connections)]
            results = list(threads.map(lambda s: self.send(questions[s], times[s]), shares))
        latencies = [latency for found, _ in results for latency in found]
        return count / (time.perf_counter() - start), latencies

    def verify(self, question, body):
        """By xmlsec1, and against what the directory holds."""
        answer = Answer(200, body)
        if self.hidden:
            answer = decrypted(answer, pki.party("sp"))
        assert len(answer.all("//ds:Signature")) == 1, self.name
        assert xmlsec1_verifies(answer.body, self.signer, "Assertion"), self.name
        assert answer.attributes == workload.values(question.person), answer.attributes
