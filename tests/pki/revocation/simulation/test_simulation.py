"""Seeded lives of two CAs' sources, through the real fetching code and the master's tasks.

Only the network, the clock and the master's scheduler are imitated. For a longer run, set
AA_SIMULATION_SEEDS to the number of lives.
"""

import logging
import math
import os
import random
from collections import Counter
from types import SimpleNamespace

import pytest
from cryptography.x509.ocsp import load_der_ocsp_request

from aa.base.errors import InputError, LimitError
from aa.base.http import Download
from aa.pki.certificate import certificate_of
from aa.pki.paths import trust
from aa.pki.paths.trust_files import TrustFile
from aa.pki.revocation import attempts, responders
from aa.pki.revocation.crl import store
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import Notes, Pending
from aa.pki.settings import Demands
from aa.server import refresh_tasks
from tests.pki.revocation.simulation import world
from tests.pki.revocation.simulation.clock import Clock
from tests.pki.revocation.simulation.world import DAY, HOUR, MINUTE, at

SEEDS = int(os.environ.get("AA_SIMULATION_SEEDS", "8"))
STEPS = 30
LARGE_SECONDS, ASK_EVERY = 4, 5
# Beyond the promised times: a transfer or two, and a time-out before a mirror is tried.
TRANSFER_SLACK, REFRESH_SLACK = 15, 2 * MINUTE


class Violation(AssertionError):
    pass


class Simulation:
    def __init__(self, seed, folder, patch):
        self.seed, self.folder, self.chance = seed, folder / str(seed), random.Random(seed)
        self.clock, self.history, self.checked = Clock(world.START), [], Counter()
        time = SimpleNamespace(monotonic=lambda: self.now)
        for module, name, fake in [
            (attempts, "time", time),
            (trust, "time", time),
            (attempts, "Thread", self.clock.thread),
            (attempts, "wait", self.clock.wait_for_first),
            (refresh_tasks, "system_clock", lambda: at(self.now)),
            (store, "download", self.download),
            (responders, "download", self.download),
            (os, "fsync", lambda _: None),
        ]:
            patch.setattr(module, name, fake)
        self.root = world.Party("Root", extensions=[world.x509.BasicConstraints(True, None)])
        self.cas = [world.Ca(name, self.root, self.chance) for name in ("One", "Two")]
        self.restart()

    @property
    def now(self):
        return self.clock.now

    def download(self, url, headers, limit, seconds, *, body=None, tls=None):
        if body:
            serial = load_der_ocsp_request(body).serial_number
            [card] = [c for ca in self.cas for c in ca.cards if c.party.serial == serial]
            place = card.ca.responder
        else:
            [place] = [p for ca in self.cas if (p := (ca.complete | ca.deltas).get(url))]
        state = place.state
        self.clock.sleep(min(seconds, 30) if state == "hangs" else 0.05)
        if state in ("hangs", "refuses"):
            raise InputError(f"cannot be fetched: it {state}")
        if state == "errs":
            return Download(500, b"", None, None)
        if body:
            return Download(200, card.ca.answer(card, self.now), None, None)
        der = place.edition.der
        tag = None if url.endswith("b") else der[-8:].hex()
        if tag and headers.get("If-None-Match") == tag:
            return Download(304, b"", tag, None)
        if len(der) > limit:
            raise LimitError("too large")
        self.clock.sleep(LARGE_SECONDS * (len(der) > 100_000))
        return Download(200, der, tag, None)

    def load(self, before=None):
        online = Online.open(self.folder, crls=True, ocsp=True, writable=True)
        if before:
            online = online.having_learned(before.revocation.online)
        parties = [self.root, *(key for ca in self.cas for key in ca.keys)]
        urls = {f"CN={ca.name}": ca.crl_url for ca in self.cas}
        return trust.Trust(
            [TrustFile(tuple(certificate_of(party.certificate) for party in parties))],
            lambda name: Demands(False, False, crl_urls=urls.get(str(name), ())),
            online,
        )

    def restart(self):
        self.master, self.workers = self.load(), [self.load(), self.load()]
        self.running, self.ended = set(), {}
        for task in refresh_tasks.crl_tasks(self.master, only_missing=True):
            task.run()

    def reload(self):
        self.master, self.workers = self.load(), list(map(self.load, self.workers))
        for task in refresh_tasks.crl_tasks(self.master):
            self.start(task)

    def start(self, task):
        def run():
            task.run()
            running.discard(task.name)
            ended[task.name] = task.due, self.now

        running, ended = self.running, self.ended
        if task.name not in running:
            running.add(task.name)
            self.clock.spawn(run)

    def pass_time(self, seconds):
        """As the master does: a task starts when due, or after its pause if that did not change."""
        end = self.now + seconds
        while self.now < end:
            wake = end
            for task in refresh_tasks.crl_tasks(self.master):
                due_then, ended = self.ended.get(task.name, (None, 0))
                due = max(task.due, ended + task.pause) if task.due == due_then else task.due
                if due <= self.now:
                    self.start(task)
                else:
                    wake = min(wake, due)
            self.clock.sleep(0.1 * bool(self.running))
            self.clock.sleep(max(min(wake - self.now, 5 if self.running else math.inf), 0))

    def event(self):
        chance, now = self.chance, self.now
        ca = chance.choice(self.cas)
        places = [*ca.complete.values(), *ca.deltas.values(), ca.responder]
        weights = {"revoke": 5, "fail": 6, "return": 3, "publish": 3, "delta first": 3}
        weights |= {"complete first": 1, "upload": 3, "restore": 2, "key": 1, "drop keys": 1}
        weights |= {"reload": 1, "restart": 1, "quiet week": 0.1}
        weights |= {"firewall": 1, "primary dies": 2}
        [kind] = chance.choices(list(weights), weights.values())
        self.history.append(f"{now - world.START:.0f} {ca.name} {kind}")
        match kind:
            case "revoke" | "restore":
                ca.revoke(chance.choice(ca.cards), now)
                ca.cards = [*ca.cards[-4:], ca.issue()]
                if kind == "restore":
                    ca.number -= 20
                (ca.publish_delta if ca.deltas and kind == "revoke" else ca.publish)(now)
            case "fail":
                place = chance.choice([places[0], *places])
                place.become(chance.choice(["hangs", "refuses", "errs"]), now)
            case "firewall":
                for place in places[:-1]:
                    place.become("hangs", now)
                if chance.random() < 0.5:  # A new node, which has no copies.
                    self.folder = self.folder.with_name(f"{self.folder.name}+")
                    self.restart()
            case "primary dies":
                places[0].become("refuses", now)
                ca.revoke(chance.choice(ca.cards), now)
                ca.publish(now)
                self.pass_time(65 * MINUTE)
            case "return":
                for place in chance.sample(places, 3):
                    place.become("up", now)
            case "publish":
                ca.publish(now)
            case "delta first":
                for place in places[:-1]:
                    place.become("up", now)
                ca.publish(now, held_back="complete")
                self.pass_time(chance.choice([1, 65 * MINUTE, 65 * MINUTE]))
                ca.upload(self.now)
                self.check()
            case "complete first":
                ca.publish(now, held_back="delta")
            case "upload":
                ca.upload(now)
            case "key":
                ca.change_key(now)
                self.reload()
            case "drop keys":
                ca.drop_old_keys()
                self.reload()
            case "reload":
                self.reload()
            case "restart":
                self.restart()
            case "quiet week":
                self.quiet_week()

    def quiet_week(self):
        for ca in self.cas:
            for place in (*ca.complete.values(), *ca.deltas.values()):
                place.become("up", self.now)
            ca.life = 30 * DAY
            ca.publish(self.now)
        self.pass_time(7 * DAY + 3 * HOUR)
        for ca in self.cas:
            ca.revoke(ca.cards[-1], self.now)
            ca.publish(self.now)
        self.pass_time(2 * HOUR)
        kept = {note.source.url for note in self.master.revocation.online.notes.all()}
        self.demand(kept <= {url for ca in self.cas for url in ca.crl_url}, "unused notes go")

    def demand(self, holds, promise):
        self.checked[promise] += 1
        if not holds:
            raise Violation(f"{promise}: seed {self.seed}, after {self.history}: {self.cause}")

    def is_accepted(self, card, worker):
        started = self.now
        verdict = worker.judge([card.party.der], at(started))
        self.cause = verdict.cause
        self.demand(self.now - started <= 2.001, "a query waits two seconds")
        return verdict.identity is not None

    def check(self):
        for card in [card for ca in self.cas for card in ca.cards]:
            worker, asked = self.chance.choice(self.workers), self.now
            is_accepted = self.is_accepted(card, worker)
            if world.must_be_refused(card, asked, REFRESH_SLACK):
                self.demand(not is_accepted, "a revocation counts")
            if world.responder_vouches(card, asked, for_seconds=MINUTE):
                self.demand(is_accepted, "a healthy responder is asked")
            deadline = asked + MINUTE + TRANSFER_SLACK
            if world.can_be_answered(card, deadline + ASK_EVERY):
                while not is_accepted and self.now < deadline:
                    self.pass_time(ASK_EVERY)
                    is_accepted = self.is_accepted(card, worker)
                self.demand(is_accepted, "a good card is answered")

    def run(self):
        for _ in range(STEPS):
            self.check()
            self.pass_time(2)  # So that no two editions have the same second.
            self.event()
            self.pass_time(self.chance.choice([1, 20, 5 * MINUTE, 15 * MINUTE, 65 * MINUTE]))
        return self.checked


@pytest.fixture
def simulate(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.CRITICAL)
    return lambda seed: Simulation(seed, tmp_path, monkeypatch).run()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_revocations_count_and_good_cards_are_answered(simulate, seed):
    assert simulate(seed)["a good card is answered"] > STEPS


def no_mirrors(patch):
    record_use = Notes.record_use
    patch.setattr(Notes, "record_use", lambda s, a, _, b, **k: record_use(s, a, (), b, **k))
    patch.setattr(Notes, "is_failing", lambda *_: False)


def never_made_due(patch):
    patch.setattr(Notes, "make_due", lambda self, source, _: self.add(source))


def one_source_at_a_time(patch):
    ask = attempts.Round.ask

    def in_turn(self, question, work):
        if self._awaited:
            raise Pending("unreachable", "it was not asked")
        return ask(self, question, work)

    patch.setattr(attempts.Round, "ask", in_turn)


def ordered_by_number(patch):
    read = Crl.__init__

    def backwards(self, compact):
        read(self, compact)
        self.edition = self.edition[::-1]

    patch.setattr(Crl, "__init__", backwards)


@pytest.mark.parametrize(
    ("break_rule", "seed", "promise"),
    [
        (no_mirrors, 1, "a revocation counts"),
        (never_made_due, 10, "a good card is answered"),
        (one_source_at_a_time, 4, "a healthy responder is asked"),
        (ordered_by_number, 3, "a revocation counts"),
    ],
)
def test_breaking_any_rule_is_noticed(simulate, monkeypatch, break_rule, seed, promise):
    break_rule(monkeypatch)
    with pytest.raises(Violation, match=f"^{promise}"):
        simulate(seed)
