"""A look-up decides as a query does."""

import json
from random import Random

import pytest

from tests.support import cards, pki
from tests.support.generated_site import GeneratedSite
from tests.support.identifiers import EPPN, mapping
from tests.support.lab import CA, HOLDER, PEOPLE, RELEASED
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, get, pem, post
from tests.support.messages import DENIED, SP, UNKNOWN, USER, attribute, query, self_query, stamp


@pytest.fixture
def lab(tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.configure(ON)
    return lab


def told(body):
    return body.get("status", "Success"), body.get("attributes", {})


@pytest.mark.parametrize("seed", range(40))
def test_a_look_up_agrees_with_the_query(lab, seed):
    random = Random(seed)
    site = GeneratedSite(seed, random)
    site.on_server, cards_ = False, ["strong", "weak", "expired", "encryption"]
    site.revoked = set(random.sample([*cards_, "old key"], random.randrange(3)))
    site.crls |= {site.ca_of(label): "fresh" for label in site.revoked}
    site.crls |= {name: "stale" for name in site.crls if random.random() < 0.15}
    lab.configure(site.settings(None).replace("keys.encryption = []", "") + ON)
    for name, content in site.files().items():
        lab.write(name, content)
    lab.now = pki.now()

    for names in ([], random.sample(["sn", "mail", "isMemberOf", "title"], 2)):
        answer = lab.ask(query(asks="".join(map(attribute, names)), at=lab.now))
        _, body = post(lab, subject=USER, attributes=names)
        assert told(body) == (answer.status, answer.attributes)
        assert answer.all("//saml:Conditions/@NotOnOrAfter") == [
            body[key] for key in body if key == "not_on_or_after"
        ]
    # The generated rules are the same for a third party and for the principal.
    for label in cards_:
        own = lab.ask(self_query(at=lab.now), tls=site.credentials[label])
        _, body = post(lab, certificate=pem(site.credentials[label]))
        status, attributes = told(body)
        status = DENIED if body.get("certificate") == "StatusUnknown" else status
        assert (status, attributes) == (own.status, own.attributes), label


def test_it_is_off_until_it_is_turned_on_for_this_requester(lab, cli):
    assert post(lab, subject=USER)[1]["attributes"] == RELEASED
    for settings in (
        "",
        ON.replace(SP, "urn:other"),
        ON.replace(SP, "*") + ON.replace("true", "false"),
    ):
        lab.configure(settings)
        assert (post(lab, subject=USER)[0], "not turned on" in lab.cause) == (403, True)
    for demand in ("require_signed_query", "require_encrypted_name_id", "encrypt_assertion"):
        lab.configure(f'{ON}[requesters."*"]\n{demand} = true')
        assert (post(lab, subject=USER)[0], demand in lab.cause) == (403, True)
        assert f"look-ups are off, because of {demand}" in cli("check", lab.folder).stdout


def test_only_the_requesters_own_key_will_do(lab):
    for tls in (None, pki.party("other"), HOLDER):
        assert told(post(lab, tls, subject=USER)[1]) == (DENIED, {})
        assert (lab.audit[-1]["requester"], lab.audit[-1]["authentication"]) == (SP, None)
    assert told(post(lab, HOLDER, requester=USER, subject=USER)[1]) == (DENIED, {})
    lab.configure(f"{ON}subject = 'CN=node'")
    for tls, status in (
        (pki.issue("CN=node", CA), 200),
        (pki.issue("CN=node"), 403),
        (HOLDER, 403),
    ):
        assert post(lab, tls, subject=USER)[0] == status


def test_a_refused_certificate_is_named_in_the_pages_words(lab):
    revoked, stale = pki.issue(USER, CA), pki.ca("CN=Stale")
    lab.trust(stale)
    lab.write("trust/all.crl", pki.crl(CA, revoked) + pki.crl(stale, days=(-2, -1)))
    for card, status, word in (
        (HOLDER, 200, None),
        (pki.proxy(HOLDER), 200, None),
        (revoked, 403, "Revoked"),
        (pki.issue(USER), 403, "UnknownCA"),
        (pki.issue(USER, CA, days=(-2, -1)), 403, "Expired"),
        (
            pki.issue(USER, CA, extensions=[pki.key_usage("key_agreement")]),
            403,
            "NotForAuthentication",
        ),
        (pki.issue(USER, stale), 503, "StatusUnknown"),
    ):
        http, body = post(lab, certificate=pem(card))
        assert (http, body.get("certificate"), body.get("subject", USER)) == (status, word, USER)
        assert (lab.audit[-1]["subject"], lab.audit[-1]["lookup"]) == (USER, "certificate")
    assert post(lab, certificate=pem(pki.issue("CN=Nobody", CA)))[1].keys() == {"status", "message"}
    lab.write("policy.toml", "")
    assert post(lab, certificate=pem(revoked))[1].keys() == {"status", "message"}


def test_a_certificate_reaches_mappings_that_a_dn_does_not(lab, cli):
    card = pki.issue("CN=Card", CA, extensions=[cards.names(cards.upn("test1@example.org"))])
    by_upn = '[[mapping]]\ntype = "filter"\nfilter = "(mail={UPN})"\nissuers = "CN=Test CA,C=US"'
    lab.configure(ON + by_upn)
    assert told(post(lab, certificate=pem(card))[1]) == ("Success", RELEASED)
    assert told(post(lab, subject="CN=Card")[1]) == (UNKNOWN, {})
    explain = ("explain", lab.folder, "--requester", SP, "--subject", pki.files(card)[0], "--json")
    statuses = [json.loads(cli(*explain, *flag).stdout)["status"] for flag in (["--lookup"], [])]
    assert statuses == ["Success", UNKNOWN]
    lab.configure(by_upn)
    assert "not turned on" in json.loads(cli(*explain, "--lookup").stdout)["cause"]


def test_the_entrys_issuer_must_be_the_certificates(lab):
    lab.write("people.ldif", PEOPLE + "voPersonCertificateIssuerDN: CN=Another CA\n")
    assert (post(lab, subject=USER)[0], post(lab, certificate=pem(HOLDER))[0]) == (200, 403)


def test_an_answer_ends_with_the_certificate(lab):
    short = pki.issue(USER, CA, days=(-1, 0.01))
    end = post(lab, certificate=pem(short))[1]["not_on_or_after"]
    assert end == stamp(short.certificate.not_valid_after_utc)


def test_another_identifier(lab):
    lab.configure(ON + mapping())
    assert told(post(lab, subject="test1@example.org", format=EPPN)[1]) == ("Success", RELEASED)


def test_queries_and_look_ups_share_one_rate_limit(lab):
    lab.configure(ON + "queries_per_minute = 3")
    lab.now = pki.now()
    assert (lab.ask().status, post(lab, subject=USER)[0]) == ("Success", 200)
    assert [get(lab, pem(HOLDER)).status for _ in range(2)] == [200, 429]


def test_nothing_is_told_without_an_audit_record(lab):
    assert post(lab, subject=USER)[0] == 200
    record = lab.audit[-1]
    assert (record["requester"], record["authentication"], record["subject"]) == (SP, "tls", USER)
    assert (record["released"], record["lookup"]) == (list(RELEASED), "subject")
    (lab.folder / "state/audit.jsonl").unlink()
    (lab.folder / "state/audit.jsonl").mkdir()
    assert told(post(lab, subject=USER)[1]) == ("Responder", {})
