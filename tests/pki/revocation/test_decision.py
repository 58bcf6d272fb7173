"""Every combination of sources, and every sequence of statements, against the table of rules."""

import os
import random
from contextlib import suppress
from datetime import timedelta
from functools import cache
from itertools import count, product
from types import SimpleNamespace

import pytest
from cryptography import x509

from aa.authority.registered_certificates import alive, registered_certificates
from aa.base.http import Download
from aa.pki.certificate import certificate_of
from aa.pki.paths.trust import Trust
from aa.pki.paths.trust_files import TrustFile
from aa.pki.pem import der_of, objects_in, pem_of
from aa.pki.revocation import attempts, responders
from aa.pki.revocation.crl import store as crl_store
from aa.pki.revocation.crl.compact import load_crl
from aa.pki.revocation.decision import ALL_REASONS, Need, Origin, Statement, Word, decide
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import SourceError
from aa.pki.settings import Demands
from aa.saml.status import Unavailable, UnknownPrincipal
from tests.support import pki
from tests.support import revocation_table as table
from tests.support.ca_server import crl_point, ocsp_answer, responder
from tests.support.messages import query, self_query
from tests.support.releases import export, running
from tests.support.revocation_table import ANSWERS, GOOD, NO_STATUS, REVOKED, Case, Crl
from tests.support.slapd import line
from tests.support.tools import eventually

# Longer than an OCSP answer is kept without asking again.
STEP = timedelta(minutes=11)


class World:
    """A re-keyed CA, one of its cards, and whatever its sources could say about that card."""

    def __init__(self, name, url):
        self.name, self.user, self.start = f"CN={name}", f"CN=Card,O={name}", pki.now()
        self.keys = {key: pki.ca(self.name, ROOT) for key in table.KEYS}
        self.urls = {
            place: url(f"{name}/{place[:3]}") for place in ("crl_url", "own point", "ocsp")
        }
        self.card, self.crl, self.answer = map(cache, (self._card, self._crl, self._answer))

    def _card(self, names_point, names_responder):
        extensions = [crl_point(self.urls["own point"])] * names_point
        extensions += [responder(self.urls["ocsp"])] * names_responder
        return pki.issue(self.user, self.keys["issuing"], extensions=extensions)

    def _crl(self, card, key, word, stale, issued=-3):
        reason = x509.ReasonFlags.certificate_hold if word == "hold" else None
        listed = [card] * (word != "good")
        return pki.crl(self.keys[key], *listed, reason=reason, days=(issued, -1 if stale else 365))

    def _answer(self, card, word, step=0):
        made = self.start + (-12 * STEP if word == "older good" else step * STEP)
        return ocsp_answer(self.keys["issuing"], card, word.split()[-1], made, made + pki.DAY)

    def set_up(self, case):
        """The card, the folder's CRLs, and what is at each URL."""
        card = self.card(case.names_point, case.ocsp != "none")
        folder, pages = [], {}
        for crl in case.crls:
            encoded = self.crl(card, crl.key, crl.word, crl.age == "stale")
            if crl.place == "folder":
                folder.append(encoded)
            else:
                pages[self.urls[crl.place]] = encoded
            if crl.age == "superseded":
                folder.append(self.crl(card, crl.key, "good", True, issued=-2))
        if case.ocsp not in ("none", "down"):
            pages[self.urls["ocsp"]] = self.answer(card, case.ocsp)
        return card, folder, pages

    def crl_urls(self, case):
        configured = case.fetch_crls and any(crl.place == "crl_url" for crl in case.crls)
        return [self.urls["crl_url"]] * configured


ROOT = pki.ca("CN=Root")
read_crl = cache(lambda encoded: load_crl(objects_in(encoded)[0]))


class Worker:
    """One process's view of a site, without the cost of loading one."""

    def __init__(self, world, case, state):
        self.world, self.case = world, case
        self.online = Online.open(state, crls=case.fetch_crls, ocsp=case.ask_ocsp, writable=True)

    def follow(self, folder):
        cas = tuple(certificate_of(ca.certificate) for ca in (ROOT, *self.world.keys.values()))
        own = Demands(self.case.require_crl, False, crl_urls=self.world.crl_urls(self.case))
        self.trust = Trust(
            [TrustFile(cas, crls=tuple(map(read_crl, folder)))],
            lambda name: own if name == cas[1].subject else Demands(False, False),
            self.online,
        )
        met = [note.source for note in self.online.notes.all() if note.source.kind == "crl"]
        for source in {*self.trust.crl_sources(), *met}:
            with suppress(SourceError):
                self.trust.revocation.crls.refresh(source, self.world.start)
        return self

    def as_principal(self, card, step=0):
        verdict = self.trust.judge([der_of(card.certificate)], self.world.start + step * STEP)
        return GOOD if verdict.identity else REVOKED if verdict.first("revoked") else NO_STATUS

    def as_third_party(self, card, step=0):
        own = certificate_of(card.certificate)
        principal = SimpleNamespace(subject=own.subject, certificates=[own.der])
        now = self.world.start + step * STEP
        try:
            alive(registered_certificates(principal, self.trust, now))
        except UnknownPrincipal:
            return REVOKED
        except Unavailable:
            return NO_STATUS
        return GOOD


ASKERS = [Worker.as_principal, Worker.as_third_party]


@pytest.fixture
def rig(monkeypatch, tmp_path):
    """The web is a dictionary, and no file waits for the disk."""
    pages, numbers = {}, count()

    def download(url, *_, **__):
        return Download(200 if url in pages else 503, pages.get(url, b""), None, None)

    for module in (crl_store, responders):
        monkeypatch.setattr(module, "download", download)
    monkeypatch.setattr(attempts, "PAUSE_SECONDS", {"crl": 0, "ocsp": 0})
    monkeypatch.setattr(os, "fsync", lambda _: None)
    world = World("CA", "http://127.0.0.1/{}".format)
    monkeypatch.setattr(pki, "now", lambda: world.start)

    def serve(new):
        pages.clear()
        pages.update(new)

    return SimpleNamespace(world=world, serve=serve, state=lambda: tmp_path / str(next(numbers)))


@pytest.mark.parametrize(
    ("cases", "how_many"), [(table.one_crl_and_ocsp, 3080), (table.a_crl_for_each_key, 1188)]
)
def test_every_combination_of_sources(rig, cases, how_many):
    cases, draw = list(cases()), random.Random(1)
    assert (len(cases), set(map(table.status, cases))) == (how_many, set(ANSWERS))
    for case in cases:
        card, folder, pages = rig.world.set_up(case)
        rig.serve(pages)
        worker = Worker(rig.world, case, rig.state()).follow(folder)
        assert [ask(worker, card) for ask in draw.sample(ASKERS, 2)] == [table.status(case)] * 2, (
            case
        )


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("has_good_crl", [False, True])
def test_every_sequence_of_up_to_three_ocsp_answers(rig, restarts, has_good_crl):
    world = rig.world
    case = Case((Crl("issuing", "folder", "current", "good"),) * has_good_crl, "down", *[False] * 4)
    case = case._replace(ask_ocsp=True)
    card, folder, _ = world.set_up(case)
    for answers in product(table.OCSP[1:], repeat=3):
        state = rig.state()
        for step, word in enumerate(answers):
            if restarts or step == 0:
                worker = Worker(world, case, state).follow(folder)
            rig.serve(
                {} if word == "down" else {world.urls["ocsp"]: world.answer(card, word, step)}
            )
            expected = table.after_ocsp_answers(answers[: step + 1], restarts, has_good_crl)
            assert [ask(worker, card, step) for ask in ASKERS] == [expected] * 2, (answers, step)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("place", table.PLACES)
def test_every_pair_of_crl_editions(rig, restarts, place):
    world = rig.world
    editions = [Crl(*crl) for crl in product(table.KEYS, [place], table.AGES[:2], table.WORDS)]
    for first, second, is_later in product(editions, editions, (False, True)):
        case, state = Case((first,), "none", place == "own point", True, False, False), rig.state()
        card, folder, pages = world.set_up(case)
        rig.serve(pages)
        worker = Worker(world, case, state).follow(folder)
        assert worker.as_principal(card) == table.status(case)

        issued = -2 if is_later else -4
        encoded = world.crl(card, second.key, second.word, second.age == "stale", issued)
        rig.serve(dict.fromkeys(pages, encoded))
        worker = Worker(world, case, state) if restarts else worker
        worker.follow([encoded] * len(folder))
        expected = table.after_two_editions(first, second, is_later)
        assert [ask(worker, card) for ask in ASKERS] == [expected] * 2, (first, second, is_later)


def install(lab, web, cases):
    """Gives each case a CA and a person of its own in one site. Returns the worlds and cards."""
    settings = [f"trust.fetch_crls = {cases[0].fetch_crls}", f"trust.ocsp = {cases[0].ask_ocsp}"]
    people, installed = [], []
    lab.trust(ROOT)
    for number, case in enumerate(cases):
        world = World(f"CA{number}", web.url)
        card, folder, pages = world.set_up(case)
        cas = [pem_of(ca.certificate) for ca in world.keys.values()]
        lab.write(f"trust/ca{number}.pem", b"".join(cas + folder))
        web.pages |= {url.removeprefix(web.url("")): page for url, page in pages.items()}
        settings += ["[[ca]]", f"subject = '{world.name}'", f"require_crl = {case.require_crl}"]
        settings += [f"crl_url = {world.crl_urls(case)}"]
        people += [f"\ndn: uid=t{number},dc=org\nmail: t{number}@example.org\n"]
        people += [line("voPersonCertificateDN", world.user)]
        people += [line("userCertificate;binary", der_of(card.certificate))]
        installed.append((world, card))
    lab.configure("\n".join(settings).replace("True", "true").replace("False", "false"))
    lab.write("people.ldif", "".join(people))
    return installed


def answers(lab, world, card):
    with lab.connect(card) as own, lab.connect() as third_party:
        return own.ask(self_query(world.user)).status, third_party.ask(query(world.user)).status


@pytest.mark.parametrize(("fetch_crls", "ask_ocsp"), list(product((False, True), repeat=2)))
def test_a_sample_through_two_workers(lab, web, fetch_crls, ask_ocsp):
    draw, sample = random.Random(1), []
    for cases, outcome in product((table.one_crl_and_ocsp, table.a_crl_for_each_key), ANSWERS):
        fitting = [case._replace(ask_ocsp=ask_ocsp) for case in cases()]
        fitting = [c for c in fitting if c.fetch_crls == fetch_crls and table.status(c) == outcome]
        # What the background finds at an unneeded point would come sooner or later.
        fitting = [c for c in fitting if outcome != GOOD or {x.word for x in c.crls} <= {"good"}]
        sample += draw.sample(fitting, 5)
    installed = install(lab, web, sample)
    with lab.server(workers=2):
        for case, (world, card) in zip(sample, installed, strict=True):
            assert answers(lab, world, card) == ANSWERS[table.status(case)], case


def test_a_hold_that_one_worker_heard_of_once_stands_for_all_and_after_a_restart(lab, web):
    case = Case((Crl("issuing", "folder", "current", "good"),), "hold", False, False, True, False)
    [(world, card)] = install(lab, web, [case])
    with lab.server(workers=2):
        with lab.connect() as wire:
            assert wire.ask(query(world.user)).status == ANSWERS[REVOKED][1]
        web.pages.clear()
        assert {answers(lab, world, card) for _ in range(20)} == {ANSWERS[REVOKED]}
    with lab.server(workers=2):
        assert answers(lab, world, card) == ANSWERS[REVOKED]
        web.pages["CA0/ocs"] = world.answer(card, "good", step=0.1)
        eventually(lambda: answers(lab, world, card) == ANSWERS[GOOD])


def test_what_commit_52eeb32_stored_still_counts(lab, web, tmp_path):
    fetched = [(Crl("issuing", "own point", "current", word),) for word in ("good", "revoked")]
    cases = [Case(crls, "none", True, True, True, False) for crls in fetched]
    cases += [Case((Crl("issuing", "folder", "current", "good"),), "revoked", False, *[True] * 3)]
    installed = install(lab, web, cases)
    expected = [ANSWERS[GOOD], ANSWERS[REVOKED], ANSWERS[REVOKED]]
    for options in (running(export("52eeb32", tmp_path / "old")), {}):
        with lab.server(**options):
            assert [answers(lab, world, card) for world, card in installed] == expected
        web.pages.clear()


def said(word, time, origin=Origin.OCSP):
    rules_out = ALL_REASONS if word == "good" else frozenset()
    return Statement(Word(word), origin, origin.name, (time, 0), "", rules_out)


def decided(*statements, need=Need.ANY_GOOD, tried=True):
    return decide(statements, need, own_points_tried=tried).state


def test_an_ocsp_answer_counts_only_if_it_is_later_than_its_series_holds():
    ended = [said("hold", 2), said("good", 3)._replace(rules_out=frozenset())]
    assert [decided(*ended, said("good", time)) for time in (1, 2, 3)] == [
        *("unknown", "unknown", "good")
    ]
    of_crls = [statement._replace(series="crl") for statement in ended]
    assert decided(*of_crls, said("good", 1)) == "good"


@pytest.mark.parametrize("origin", Origin)
def test_who_vouches_where_a_crl_is_required_or_the_cards_own_is_yet_to_be_fetched(origin):
    good = said("good", 1, origin)
    assert decided(good) == "good"
    assert (decided(good, need=Need.GOOD_CRL) == "good") == (origin is not Origin.OCSP)
    assert (decided(good, tried=False) == "good") == (origin is not Origin.CRL_BY_OTHER_KEY)
