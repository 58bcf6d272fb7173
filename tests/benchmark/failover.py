"""Each part of a cluster fails and returns in turn, under steady queries."""

import re
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from aa.directory.ldap.ber import PAGE_SIZE
from tests.benchmark.cluster import PAGE, TIMEOUT_SECONDS, Cluster
from tests.benchmark.traffic import SIGNED, Traffic, audit_mismatches
from tests.support.messages import DENIED
from tests.support.releases import export
from tests.support.tools import ROOT, eventually

RELEASE = "4c15f00"
# A node passes over a failed Redis for up to two seconds, and a query may be under way.
_RECOVERY_SECONDS = 3


def stage(run):
    """In a trial, passes are frequent and outages short. In full, an outage outlasts an index."""
    trial = run.scale < 0.1
    people = max(run.scaled(20_000), 2 * PAGE_SIZE + 1)
    release = export(RELEASE, run.folder / "release")
    with ExitStack() as stack:
        cluster = Cluster(run.folder / "cluster", stack, people, release, 1 if trial else None)
        with Traffic(cluster.balancer.port, people) as traffic:
            events = Events(cluster, traffic, run.report, max(35 * run.scale, 0.5))
            events.upgrade()
            events.restart_and_reload()
            provider, consumer = cluster.slapds
            events.lose_slapd("provider", provider, also_between_passes=not trial)
            events.lose_slapd("consumer", consumer, also_between_passes=not trial)
            events.lose_redis()
        records = [record for node in cluster.nodes for record in node.lab.audit]
        wrong = audit_mismatches(traffic.exchanges, records)
        for mismatch in wrong[:10]:
            print("  audit:", mismatch, file=sys.stderr)
        figure = f"{len(wrong)} differ, of {len(records):,}"
        run.report.target("failover: audit records against answers", figure, "none", not wrong)


class Events:
    def __init__(self, cluster, traffic, report, hold_seconds):
        self._cluster, self._traffic, self._report = cluster, traffic, report
        self._hold_seconds, self._judged = hold_seconds, 0

    def upgrade(self):
        balancer = self._cluster.balancer
        take_out, put_back = re.findall(r"echo '(.*)' \| socat", PAGE)
        with self._event(f"each node is upgraded from {RELEASE}"):
            for node in self._cluster.nodes:
                self._traffic.wait_for_each_kind()
                assert not balancer.tell(take_out.replace("node1", node.name)).strip()
                self._traffic.wait_for_each_kind()
                assert node.stop() == 0
                node.install(ROOT)
                eventually(node.start().is_ready, 240)
                assert not balancer.tell(put_back.replace("node1", node.name)).strip()
                self._wait_until_in_use(node)

    def restart_and_reload(self):
        first, second = self._cluster.nodes
        with self._event("a node is restarted with drain_seconds"):
            assert first.stop() == 0
            self._wait_until_in_use(first.start())
        with self._event("each node is reloaded", nodes_stay=True):
            for node in (first, second):
                node.process.send_signal(signal.SIGHUP)
            for node in (first, second):
                node.logged("reloaded")
            time.sleep(self._hold_seconds)

    def lose_slapd(self, name, slapd, *, also_between_passes):
        with self._ldap_event(f"the LDAP {name} is killed", 2):
            slapd.kill()
        with self._ldap_event(f"the LDAP {name} comes back"):
            slapd.start()
        with self._ldap_event(f"the LDAP {name} freezes during a pass", 2):
            _wait_for_a_first_page(slapd)
            _freeze(slapd)
        with self._ldap_event(f"the LDAP {name} thaws"):
            slapd.process.send_signal(signal.SIGCONT)
        if also_between_passes:
            with self._ldap_event(f"the LDAP {name} freezes again, and thaws"):
                _freeze(slapd)
                time.sleep(self._hold_seconds)
                slapd.process.send_signal(signal.SIGCONT)

    def lose_redis(self):
        redis, traffic = self._cluster.redis, self._traffic
        replicated = self._accepted_since(0)[-10:]
        redis.replicate()
        excused_until = float("inf")

        def excused(exchange):
            refused = (exchange.kind, exchange.status) == (SIGNED, "Responder")
            return refused and exchange.began < excused_until

        with self._event("the Redis primary is killed", nodes_stay=True, excused=excused):
            redis.primary.kill()
            eventually(lambda: {*map(redis.names, redis.sentinels)} == {redis.replica.port}, 60)
            promoted = time.monotonic()
            excused_until = promoted + _RECOVERY_SECONDS
            time.sleep(_RECOVERY_SECONDS)
            replays = [traffic.replay(each) for each in replicated]
        with self._event("the Redis primary returns, empty", nodes_stay=True):
            redis.primary.start()
            replays += map(traffic.replay, replicated + self._accepted_since(promoted)[-10:])
            time.sleep(self._hold_seconds)
        refused = sum(each.status == DENIED for each in replays)
        figure, met = f"{refused} of {len(replays)}", refused == len(replays) > 2 * len(replicated)
        self._report.target("failover: replays that are refused as such", figure, "all", met)

    def _accepted_since(self, moment):
        accepted = (each for each in self._traffic.exchanges if each.status == "Success")
        return [each for each in accepted if each.kind == SIGNED and each.began > moment]

    def _wait_until_in_use(self, node):
        def answers():
            return int(self._cluster.balancer.figures(node)["hrsp_2xx"])

        before = answers()
        eventually(lambda: answers() > before, 240)

    def _times_marked_down(self):
        balancer = self._cluster.balancer
        return sum(int(balancer.figures(node)["chkdown"]) for node in self._cluster.nodes)

    @contextmanager
    def _ldap_event(self, what, holds=1):
        with self._event(what, nodes_stay=True, limit=TIMEOUT_SECONDS + 1):
            yield
            time.sleep(holds * self._hold_seconds)

    @contextmanager
    def _event(self, what, *, nodes_stay=False, limit=None, excused=lambda _: False):
        """Judges all exchanges that have ended since the last event, so that none escapes."""
        began, marked_down = time.monotonic(), self._times_marked_down()
        yield
        self._traffic.wait_for_each_kind()
        ended = self._traffic.exchanges[self._judged :]
        self._judged += len(ended)
        queries = [each for each in ended if each.kind != "replay"]
        failed = [each for each in queries if each.status != "Success" and not excused(each)]
        slowest = max(each.seconds for each in queries)
        figure = f"{len(failed)} of {len(queries):,} failed; the slowest took {slowest:.1f} s"
        goal, met = "none fails", not failed
        if count := sum(map(excused, queries)):
            figure += f"; {count} signed ones were refused until the promotion"
        if limit:
            goal, met = f"{goal} or takes over {limit} s", met and slowest <= limit
        if nodes_stay and self._times_marked_down() > marked_down:
            figure, met = f"{figure}; a node was marked down", False
        self._report.target(f"failover: {what}", figure, goal, met)
        causes = Counter(f"{each.kind}: {each.status}" for each in failed)
        print(f"  {what} ({time.monotonic() - began:.0f} s)", *causes.items(), file=sys.stderr)


def _freeze(slapd):
    slapd.process.send_signal(signal.SIGSTOP)
    time.sleep(TIMEOUT_SECONDS)


def _wait_for_a_first_page(slapd):
    """Only a pass of the index gets a full page, and then it has more to ask for."""
    deadline, unread = time.monotonic() + 600, ""
    with slapd.log.open(errors="replace") as log:
        log.seek(0, 2)
        while f" nentries={PAGE_SIZE} " not in (unread := unread[-20:] + log.read()):
            assert time.monotonic() < deadline, "no pass of the index came to this server"
            time.sleep(0.002)
