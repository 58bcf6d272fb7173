"""Sending load to one server on loopback, and reading what it cost."""

import math
import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from tests.benchmark import workload
from tests.benchmark.connections import Connection, crowd
from tests.support import pki
from tests.support.ciphers import decrypted
from tests.support.lab import tls_context
from tests.support.messages import Answer, xmlsec1_verifies
from tests.support.tools import Daemon

_OAEP = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)


def cpu_seconds(daemon):
    """Of the process and its children, living and dead. Only the dead are counted in ticks."""
    while True:
        children = daemon.children()
        with suppress(FileNotFoundError, ProcessLookupError):
            seconds = sum(map(_cpu_seconds, (daemon.process.pid, *children)))
            if children == daemon.children():
                return seconds
        assert daemon.process.poll() is None, daemon.log.read_text()


def _cpu_seconds(pid):
    # What clock_getcpuclockid(3) gives on Linux; Python has no binding for it.
    try:
        own = time.clock_gettime(~pid << 3 | 2)
    except OSError as error:
        raise ProcessLookupError(pid) from error
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return own + sum(map(int, fields[13:15])) / os.sysconf("SC_CLK_TCK")


def megabytes(daemon):
    """The largest resident set among the workers, shared pages included."""
    return max(map(resident_megabytes, daemon.children() or [daemon.process.pid]))


def resident_megabytes(pid):
    """Nothing, for a process that has ended, as those that refresh a feed or a CRL do."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except (FileNotFoundError, ProcessLookupError):
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def percentile(latencies, rank):
    """In milliseconds."""
    return sorted(latencies)[len(latencies) * rank // 100] * 1000


def sign():
    pki.key("signing").sign(b"digest", padding.PKCS1v15(), hashes.SHA256())


def decrypt():
    pki.key("encryption").decrypt(_wrapped_key(), _OAEP)


@cache
def _wrapped_key():
    return pki.key("encryption").public_key().encrypt(bytes(16), _OAEP)


def per_second(operations, count):
    """How often all of the operations can be done in a second of CPU time."""
    start = time.thread_time()
    for operation in operations * count:
        operation()
    return count / (time.thread_time() - start)


@dataclass
class Case:
    """A server, the queries that it gets, and the figures of each round."""

    name: str
    server: Daemon
    population: int
    count: int = 0
    hidden: bool = False
    reconnect: bool = False
    connections: int = 1
    expected: object = workload.values
    signer: object = field(default_factory=lambda: pki.party("signing"))
    megabytes: float = 0
    rates: list = field(default_factory=list)
    clock_rates: list = field(default_factory=list)
    latencies: list = field(default_factory=list)
    context: object = field(default_factory=lambda: tls_context(pki.party("sp")))

    @property
    def rate(self):
        return statistics.median(self.rates)

    def warm_up(self):
        self.send(self.questions(max(self.count // 4, self.connections)))

    def round(self):
        questions = self.questions(self.count)
        with self.connected() as exchange:
            before, start = cpu_seconds(self.server), time.perf_counter()
            answers = list(exchange(questions))
            self.clock_rates.append(self.count / (time.perf_counter() - start))
            self.rates.append(self.count / (cpu_seconds(self.server) - before))
        self.latencies += _latencies(answers)
        self.megabytes = megabytes(self.server)
        self.verify(*answers[-1][:2])

    def questions(self, count):
        return [workload.question(self.population, self.hidden) for _ in range(count)]

    @contextmanager
    def connected(self):
        if self.reconnect:
            yield lambda questions: map(self._on_a_new_connection, questions)
        else:
            with crowd(self.server.port, self.context, self.connections) as exchange:
                yield exchange

    def _on_a_new_connection(self, question):
        start = time.perf_counter()
        with Connection(self.server.port, question.context or self.context) as connection:
            return question, connection.exchange(question.http), time.perf_counter() - start

    def send(self, questions):
        with self.connected() as exchange:
            return _latencies(exchange(questions))

    def on_schedule(self, count, per_second=math.inf):
        """The rate by the clock, and the latencies. A late start counts as latency."""

        def share(first):
            with Connection(self.server.port, self.context) as connection:
                for number in range(first, count, self.connections):
                    due, question = start + number / per_second, questions[number]
                    if (early := due - time.perf_counter()) > 0:
                        time.sleep(early)
                    yield question, connection.exchange(question.http), time.perf_counter() - due

        questions, start = self.questions(count), time.perf_counter() + 0.3
        with ThreadPoolExecutor(self.connections) as threads:
            shares = list(threads.map(_latencies, map(share, range(self.connections))))
        return count / (time.perf_counter() - start), [one for found in shares for one in found]

    def verify(self, question, body):
        """By xmlsec1, and against what the directory holds."""
        answer = Answer(200, body)
        if self.hidden:
            answer = decrypted(answer, pki.party("sp"))
        assert len(answer.all("//ds:Signature")) == 1, self.name
        assert xmlsec1_verifies(answer.body, self.signer, "Assertion"), self.name
        assert answer.attributes == self.expected(question.person), answer.attributes


def _latencies(answers):
    """Of answers that must all be a Success."""
    found = []
    for _, body, latency in answers:
        marks = (b'status:Success"', b'"attributes": {', b"X-Attributes-Jwt: ")
        assert any(mark in body for mark in marks), body
        found.append(latency)
    return found
