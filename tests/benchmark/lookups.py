"""Look-ups at /attributes and /jwt, with slapd and 16 connections."""

import json
import random
from dataclasses import dataclass
from urllib.parse import quote

import jwt

from tests.benchmark import rates, sites, workload
from tests.benchmark.measuring import Case
from tests.benchmark.workload import SPELLINGS, Question
from tests.support import pki
from tests.support.lab import CA
from tests.support.lookups import ON, pem
from tests.support.messages import SP

VISITORS = 200
_random = random.Random(1)


@dataclass
class LookUps(Case):
    # Makes one question.
    ask: object = None

    def questions(self, count):
        return [self.ask() for _ in range(count)]

    def verify(self, question, body):
        assert json.loads(body)["attributes"] == self.expected(question.person), body


class Jwts(LookUps):
    def verify(self, question, body):
        token = body.partition(b"X-Attributes-Jwt: ")[2].strip()
        claims = jwt.decode(token, self.signer.key.public_key(), ["RS256"], audience=SP)
        assert claims["attributes"] == self.expected(question.person), claims


def _post(person, **fields):
    body = json.dumps({"requester": SP} | fields).encode()
    return Question(person, workload.post(body).replace(b"/aa", b"/attributes", 1))


def _get(person, certificate, route="/attributes"):
    head = f"GET {route}?requester={quote(SP)} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
    return Question(person, f"{head}X-Subject-Certificate: {quote(certificate)}\r\n\r\n".encode())


def stage(run):
    """The cards come from an issuing CA under a root, and both have a CRL."""
    lab = sites.site(run.folder / "lookups", settings=run.slapd.settings + ON)
    issuing = pki.ca("CN=Issuing CA,C=US", CA, private=pki.key("issuing"))
    lab.trust(issuing)
    lab.write("trust/all.crl", pki.crl(CA) + pki.crl(issuing))
    people = _random.sample(range(run.people), min(VISITORS, run.people))
    key = pki.key("holder")
    cards = {n: pem(pki.issue(SPELLINGS[0].format(n), issuing, private=key)) for n in people}
    server = sites.serve(lab, run.stack)

    def by_dn():
        person = _random.randrange(run.people)
        return _post(person, subject=_random.choice(SPELLINGS).format(person))

    def by_certificate():
        return _post(person := _random.choice(people), certificate=cards[person])

    def by_header():
        return _get(person := _random.choice(people), cards[person])

    def for_jwt():
        return _get(person := _random.choice(people), cards[person], "/jwt")

    def case(how, ask, kind=LookUps):
        name = f"aa, slapd, 16 connections, look-ups by {how}"
        return [kind(name, server, run.people, run.scaled(4000), connections=16, ask=ask)]

    cases = {
        "dn": case("DN", by_dn),
        "certificate": case("certificate", by_certificate),
        "header": case("a proxy's header", by_header),
        "jwt": case("a proxy's header, for a JWT", for_jwt, Jwts),
        "saml": [
            Case(
                "the same server, signed SAML", server, run.people, run.scaled(4000), connections=16
            )
        ],
    }
    targets = [
        ("look-ups by DN, of the signing limit", "dn", rates.SIGNATURE, 0.8),
        ("look-ups by a returning certificate, against by DN", "certificate", "dn", 1 / 1.5),
        ("look-ups by a proxy's header, against by DN", "header", "dn", 1 / 1.5),
        ("/jwt for a returning visitor, against a signed SAML answer", "jwt", "saml", 1),
    ]
    rates.measure(run, cases, targets)
