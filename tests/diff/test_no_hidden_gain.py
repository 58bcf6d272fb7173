"""Whatever one change is made to a site drawn at random, `aa diff` does not miss a real gain."""

from functools import cache
from random import Random

import pytest

from aa.diff.comparison import compare
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA
from tests.support.light_lab import LightLab
from tests.support.lookups import pem, post
from tests.support.messages import SP, query, self_query
from tests.support.page import OTHER_CA, Page
from tests.support.slapd import line

CAS = {ca.certificate.subject.rfc4514_string(): ca for ca in (CA, OTHER_CA)}
# With so few names, most sites have namesakes (of two CAs) or twins (of one).
NAMES = ["CN=a,O=Grid", "CN=b,O=Grid"]
BY_NAME, BY_CERTIFICATE = '{ type = "attribute" }', '{ type = "certificate" }'
BY_FILTER = '{ type = "filter", suffix = "O=Grid", filter = "(cn={CN})" }'
BY_GRIDMAP = '{ type = "gridmap", file = "grid-mapfile" }'
LOOKUPS = f'requesters."{SP}".lookups = true'
SILVER = (
    'assurance.orders = [["urn:silver"]]\n'
    f'ca = [{{ subject = "{CA.certificate.subject.rfc4514_string()}", floor = "urn:silver" }}]'
)
MAPPINGS = [
    [BY_NAME],
    [BY_NAME],
    [BY_FILTER],
    [BY_GRIDMAP],
    [BY_CERTIFICATE],
    [BY_CERTIFICATE, BY_NAME],
    [BY_NAME, BY_FILTER],
    [BY_FILTER, BY_NAME],
]


@cache
def card(name, issuer):
    return pki.issue(name, CAS[issuer], private=pki.key("holder"))


def choices():
    """Each part of a site, with the texts that it can have."""
    cards = [der_of(card(name, issuer).certificate) for name in NAMES for issuer in CAS]
    parts = {
        ("aa.toml", "mapping"): [f"mapping = [{', '.join(m)}]" for m in MAPPINGS],
        ("aa.toml", "filter"): ["", 'directory.filter = "(!(title=left))"'],
        ("aa.toml", "page"): ["", "server.principal_page = true"],
        ("aa.toml", "server"): ["", 'server.proxies = "127.0.0.2/32"', 'server.listen = "[::1]:1"'],
        ("aa.toml", "signed"): ["", "", "", "self_query.require_signed_query = true"],
        ("aa.toml", "lookups"): ["", LOOKUPS, LOOKUPS, LOOKUPS],
        ("aa.toml", "assurance"): [SILVER],
        ("policy.toml", "sp"): [
            f'[[rule]]\nid = "sp"\nrequesters = "{SP}"\nrelease = {names}'
            for names in (["uid", "sn"], ["uid", "sn", "title"])
        ],
        ("policy.toml", "silver"): [
            "",
            f'[[rule]]\nid = "silver"\nrequesters = "{SP}"\nrelease = "cn"\n'
            'minimum_assurance = "urn:silver"',
        ],
        ("policy.toml", "self"): [
            f'[[rule]]\nid = "self"\nself = true\n{what}'
            for what in (
                'release = "uid"',
                'release = ["uid", "sn"]',
                'deny = "sn"',
                'deny = "uid"\nprincipal.description = "hidden"',
            )
        ],
    }
    for name in "ab":
        parts["grid-mapfile", name] = [f'"/O=Grid/CN={name}" {u}' for u in ("u0", "u0,u1", "u1,u2")]
    for n in range(3):
        own = {
            "dn": [f"\ndn: uid=u{n},dc=example\nobjectClass: account\nuid: u{n}"],
            "name": [f"voPersonCertificateDN: {name}" for name in NAMES],
            "issuer": ["", *(f"voPersonCertificateIssuerDN: {issuer}" for issuer in CAS)],
            "card": ["", "", *(line("userCertificate;binary", der).rstrip() for der in cards)],
            "cn": ["cn: a", "cn: b"],
            "sn": ["", f"sn: S{n}"],
            "title": ["title: here", "title: left"],
            "description": ["", "description: hidden"],
        }
        parts |= {("people.ldif", f"{key} {n}"): texts for key, texts in own.items()}
    return parts


def write(lab, parts):
    for file in {file for file, _ in parts}:
        text = "".join(f"{text}\n" for (name, _), text in parts.items() if name == file and text)
        lab.configure(text) if file == "aa.toml" else lab.write(file, text)


def told(lab):
    """Every value that anyone gets, by a real query, by a look-up or from the page."""
    answers = {(SP, name): lab.ask(query(name)).attributes for name in NAMES}
    for name in NAMES:
        for issuer in CAS:
            answers["self", name, issuer] = lab.ask(self_query(name), card(name, issuer)).attributes
            _, body = post(lab, certificate=pem(card(name, issuer)))
            answers["look-up", name, issuer] = body.get("attributes", {})
            if lab.authority.site.config.server.principal_page:
                page = Page(lab, card(name, issuer))
                by_name = page.services.get(SP)
                ways = {"name": by_name, "certificate": page.by_certificate.get(SP, by_name)}
                for way, shown in ways.items():
                    answers["page", way, name, issuer] = shown if isinstance(shown, dict) else {}
    return {
        (*asker, attribute, value)
        for asker, answer in answers.items()
        for attribute, values in answer.items()
        for value in values
    }


def diff(old, new):
    return compare(old, new, pki.now(), lambda _: None)


@pytest.mark.parametrize("seed", range(20))
def test_a_real_gain_is_reported_or_not_compared(tmp_path, seed):
    random, possible = Random(seed), choices()
    old, new = LightLab(tmp_path / "old"), LightLab(tmp_path / "new")
    parts = {key: random.choice(texts) for key, texts in possible.items()}
    for lab in (old, new):
        lab.trust(OTHER_CA)
        write(lab, parts)
    site, had = Site(old.folder), told(old)
    same = diff(site, Site(new.folder))
    assert same.changes == []
    assert [gap for gap in same.not_compared if "lists nobody" not in gap] == []

    changeable = [key for key, texts in possible.items() if len(texts) > 1]
    general = [key for key in changeable if key[0] != "people.ldif"]
    drawn = random.sample(general, 3) + random.sample(changeable, 4)
    for key in dict.fromkeys([*drawn, ("policy.toml", "silver")]):
        text = random.choice([text for text in possible[key] if text != parts[key]])
        write(new, parts | {key: text})
        has, other = told(new), new.authority.site
        for found, gains in ((diff(site, other), has - had), (diff(other, site), had - has)):
            reported = {change.attribute for change in found.changes if change.gained}
            assert found.not_compared or reported >= {gain[-2] for gain in gains}, (key, text)
