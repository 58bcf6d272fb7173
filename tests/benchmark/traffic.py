"""Steady queries of every kind, with a check of each answer and each audit record."""

import base64
import hashlib
import http.client
import json
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass

import xmlsec
from lxml import etree

from aa.pki.pem import pem_of
from tests.benchmark import workload
from tests.benchmark.pairwise import SALT
from tests.benchmark.workload import SPELLINGS
from tests.support import pki
from tests.support.identifiers import named
from tests.support.lab import CA, Wire, tls_context
from tests.support.messages import SP, query, self_query, signed
from tests.support.slapd import BASE

SIGNED, LOOKUP = "signed", "look-up"
_KINDS = ("DN", "pairwise ID", "self", LOOKUP, SIGNED)
_LOOKUP_STATUS = {200: "Success", 503: "Responder"}
_PAUSE_SECONDS = 0.25
_PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"


@dataclass
class Exchange:
    kind: str
    person: int
    request: str
    began: float
    seconds: float = 0
    status: str = ""
    assertion_id: str | None = None

    @property
    def request_id(self):
        return None if self.kind == LOOKUP else etree.fromstring(self.request).get("ID")


class Traffic:
    """One client for each kind. It keeps its connection for ten queries, and never asks twice."""

    def __init__(self, port, people):
        self.exchanges, self._port, self._people = [], port, people
        self._done = threading.Event()
        self._threads = [threading.Thread(target=self._run, args=(kind,)) for kind in _KINDS]
        self._holder = people - 1
        card = pki.issue(SPELLINGS[0].format(self._holder), CA, private=pki.key("holder"))
        self._contexts = dict.fromkeys(_KINDS, tls_context(pki.party("sp")))
        self._contexts |= {"self": tls_context(card), SIGNED: tls_context(None)}

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for thread in self._threads:
            thread.join()

    def wait_for_each_kind(self):
        """Until each client has had an answer to a query that began after now."""
        now = time.monotonic()
        while {each.kind for each in self.exchanges if each.began > now} != set(_KINDS):
            assert all(thread.is_alive() for thread in self._threads)
            time.sleep(0.1)

    def replay(self, original):
        with self._connect(SIGNED) as wire:
            return self._send(wire, "replay", original.person, original.request)

    def _connect(self, kind):
        return Wire("127.0.0.1", self._port, context=self._contexts[kind], timeout=40)

    def _run(self, kind):
        chance, count = random.Random(kind), 0
        with self._connect(kind) as wire:
            while not self._done.wait(_PAUSE_SECONDS):
                person = self._holder if kind == "self" else chance.randrange(self._people)
                self._send(wire, kind, person, _request(kind, person, chance))
                if (count := count + 1) % 10 == 0:
                    wire.close()

    def _send(self, wire, kind, person, request):
        exchange, attributes = Exchange(kind, person, request, time.monotonic()), None
        try:
            if kind == LOOKUP:
                wire.request("POST", "/attributes", request, {"Content-Type": "application/json"})
                reply = wire.getresponse()
                body = reply.read()
                exchange.status = _LOOKUP_STATUS.get(reply.status, f"HTTP {reply.status}")
                attributes = json.loads(body)["attributes"] if reply.status == 200 else {}
            else:
                answer = wire.ask(request)
                exchange.status, attributes = answer.status, answer.attributes
                for assertion in answer.all("//saml:Assertion"):
                    exchange.assertion_id = assertion.get("ID")
                    replies_to = answer.one("//samlp:Response/@InResponseTo")
                    if replies_to != exchange.request_id or not _is_signed(assertion):
                        attributes = None
        except (OSError, http.client.HTTPException, etree.XMLSyntaxError) as error:
            wire.close()
            exchange.status, attributes = f"no answer ({type(error).__name__})", {}
        exchange.seconds = time.monotonic() - exchange.began
        if attributes != (workload.values(person) if exchange.status == "Success" else {}):
            exchange.status = "a wrong answer"
        self.exchanges.append(exchange)
        return exchange


def _request(kind, person, chance):
    dn = chance.choice(SPELLINGS).format(person)
    if kind == "pairwise ID":
        digest = hashlib.sha1(f"{SP}!test{person}!{SALT}".encode()).digest()
        return query(subject=named(base64.b64encode(digest).decode(), _PERSISTENT))
    if kind == "self":
        return self_query(SPELLINGS[0].format(person))
    if kind == LOOKUP:
        return json.dumps({"requester": SP, "subject": dn})
    return signed(query(dn), pki.party("sp")) if kind == SIGNED else query(dn)


def _is_signed(assertion):
    context, certificate = xmlsec.SignatureContext(), pem_of(pki.party("signing").certificate)
    context.key = xmlsec.Key.from_memory(certificate, xmlsec.constants.KeyDataFormatCertPem)
    context.register_id(assertion, "ID")
    try:
        context.verify(xmlsec.tree.find_node(assertion, xmlsec.constants.NodeSignature))
    except xmlsec.Error:
        return False
    return True


def audit_mismatches(exchanges, records):
    """What the clients saw and no record says, and the reverse."""

    def seen(each):
        released = (f"uid=test{each.person},{BASE}", *sorted(workload.values(each.person)))
        told = released if each.status == "Success" else ()
        return each.request_id, each.status, each.assertion_id, each.kind == "self", told

    def recorded(record):
        told = (record["entry"], *sorted(record["released"])) if record["released"] else ()
        ids = record["request_id"], record["status"], record["assertion_id"]
        return *ids, bool(record["self_query"]), told

    ours, theirs = Counter(map(seen, exchanges)), Counter(map(recorded, records))
    return [*(ours - theirs).elements(), *(theirs - ours).elements()]
