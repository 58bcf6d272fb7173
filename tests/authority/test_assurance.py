import json

import pytest
from cryptography import x509
from lxml import etree

import aa
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.client import relay
from tests.support.identifiers import mapping, named
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import (
    SP,
    USER,
    Answer,
    assert_valid,
    query,
    self_query,
    signed,
    xmlns,
)
from tests.support.slapd import line

CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"
TLS, PASSWORD, ANYTHING = CLASSES + "TLSClient", CLASSES + "password", CLASSES + "unspecified"
UNIQUE = "urn:oasis:names:tc:SAML:2.0:ac:ext:classes:sc:unique"
BRONZE, SILVER, GOLD = "urn:bronze", "urn:silver", "urn:gold"
NOT_MET = "Responder/NoAuthnContext"
POLICY = f"""
[[rule]]
id = "all"
requesters = "*"
self = true
release = ["sn", "eduPersonAssurance"]

[[rule]]
id = "strong"
requesters = "*"
self = true
release = "mail"
minimum_assurance = "{SILVER}"
"""


def settings(certified=(BRONZE, SILVER, GOLD, UNIQUE)):
    return f"""
        [assurance]
        orders = [{[BRONZE, SILVER, GOLD]}, {[UNIQUE]}, {[PASSWORD, TLS]}]
        certified = {list(certified)}
        policies = {{ "1.2.1" = "{SILVER}", "1.2.2" = "{GOLD}", "1.2.3" = "{UNIQUE}" }}

        [[ca]]
        subject = "CN=Test CA,C=US"
        floor = "{BRONZE}"
        ceiling = {[SILVER, UNIQUE]}
    """


def policies(*oids):
    listed = [x509.PolicyInformation(x509.ObjectIdentifier(oid), None) for oid in oids]
    return x509.CertificatePolicies(listed), False


def holder(*extensions, ca=CA):
    return pki.issue(USER, ca, extensions=extensions)


STRONG = holder(policies("1.2.1", "1.2.3"))


def combination(comparison, *items):
    inner = "".join(
        item
        if item[0] == "<"
        else f"<saml:AuthnContextClassRef>\n{item}\n</saml:AuthnContextClassRef>"
        for item in items
    )
    given = f'RACComparison="{comparison}"' if comparison else ""
    return (
        f"<rac:RequestedACCombination {xmlns('rac')} {given}>{inner}</rac:RequestedACCombination>"
    )


# Section 2.2 of the extension: at least a password, and a credential that is not shared.
EXAMPLE = combination("all", combination("minimum", PASSWORD), combination("exact", UNIQUE))


@pytest.fixture
def lab(lab):
    lab.configure(settings())
    lab.write("policy.toml", POLICY)
    return lab


def stated(answer):
    """The class of each AuthnStatement, or the status of a refusal."""
    assert_valid(answer.body)
    classes = answer.all("//saml:AuthnStatement/saml:AuthnContext/saml:AuthnContextClassRef/text()")
    assert len(classes) == len(answer.all("//saml:AuthnStatement"))
    return classes if answer.status == "Success" else answer.status


def ask(lab, credential, request=""):
    return stated(lab.ask(self_query(extensions=request), tls=credential))


def register(lab, *credentials, more=""):
    values = "".join(line("userCertificate;binary", der_of(c.certificate)) for c in credentials)
    lab.write("people.ldif", PEOPLE + values + more)


def test_the_example_of_the_extension_is_met_and_refused_end_to_end(lab):
    with lab.server():
        with lab.connect(STRONG) as wire:
            assert stated(wire.ask(self_query(extensions=EXAMPLE))) == [TLS, UNIQUE]
        with lab.connect(HOLDER) as wire:
            refusal = wire.ask(self_query(extensions=EXAMPLE))
        with lab.connect(None) as wire:
            assert stated(wire.ask(signed(self_query(extensions=EXAMPLE), STRONG))) == NOT_MET
    assert refusal.all("//samlp:StatusCode/@Value") == [
        f"urn:oasis:names:tc:SAML:2.0:{code}"
        for code in ("status:Responder", "status:NoAuthnContext", "protocol:NoAuthnContext")
    ]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (holder, BRONZE),
        (lambda: holder(policies("1.2.1")), SILVER),
        (lambda: holder(pki.context(SILVER, critical=True)), SILVER),
        (lambda: holder(policies("1.2.2")), BRONZE),
        (lambda: holder(pki.context(GOLD)), BRONZE),
        (lambda: holder(pki.context("urn:unknown")), BRONZE),
        (lambda: pki.proxy(STRONG), SILVER),
        (lambda: pki.proxy(HOLDER, more=[pki.context(SILVER), policies("1.2.1")]), BRONZE),
        (lambda: pki.chained(holder(policies("1.2.1"), ca=(s := pki.ca("CN=Sub", CA))), s), TLS),
    ],
    ids=[
        *("floor", "policy", "context", "policy above the ceiling", "context above the ceiling"),
        *("unknown class", "proxy", "a proxy's own claims", "another CA"),
    ],
)
def test_what_a_certificate_is_worth(lab, make, expected):
    assert ask(lab, make()) == [expected]


def test_a_ca_that_is_only_named_like_a_configured_one_is_worth_nothing(lab):
    lab.configure(settings().replace("CN=Test CA,C=US", "CN=Sub"))
    sub = pki.ca("CN=Sub", CA)
    assert ask(lab, pki.chained(holder(ca=sub), sub)) == [TLS]
    lab.trust(sub)
    assert ask(lab, holder(ca=sub)) == [BRONZE]


@pytest.mark.parametrize(
    ("request_xml", "expected"),
    [
        (combination("exact", GOLD, BRONZE), [BRONZE]),
        (combination("exact", GOLD), NOT_MET),
        (combination("urn:oasis:names:tc:SAML:protocol:ext:rac:minimum", BRONZE), [SILVER]),
        (combination("minimum", GOLD), NOT_MET),
        (combination("maximum", GOLD), [SILVER]),
        (combination("maximum", BRONZE), [BRONZE]),
        (combination("maximum", PASSWORD), NOT_MET),
        (combination("better", BRONZE), [SILVER]),
        (combination("better", SILVER, UNIQUE), NOT_MET),
        (combination("", SILVER, UNIQUE), [SILVER, UNIQUE]),
        (combination("", SILVER, GOLD), NOT_MET),
        (
            combination("all", combination("minimum", BRONZE), combination("exact", BRONZE)),
            [BRONZE],
        ),
        (combination("exact", GOLD, ANYTHING), [SILVER]),
        (combination("exact", BRONZE) * 2, "Requester"),
        (combination("best", BRONZE), "Requester"),
        (combination("all"), "Requester"),
        (combination("all", BRONZE, combination("exact", BRONZE)), "Requester"),
        (combination("better", combination("exact", BRONZE)), "Requester"),
        (combination("exact", BRONZE) + "<samlp:RequestedAuthnContext/>", "Requester"),
    ],
    ids=lambda value: "",
)
def test_requested_combinations(lab, request_xml, expected):
    assert ask(lab, STRONG, request_xml) == expected


def test_a_query_proved_both_ways_has_both_classes(lab):
    for uri in (TLS, CLASSES + "XMLDSig"):
        request = signed(self_query(extensions=combination("exact", uri)), HOLDER)
        assert stated(lab.ask(request, tls=HOLDER)) == [uri]


def test_the_client_notices_a_request_that_was_ignored(lab, monkeypatch):
    monkeypatch.setattr("aa.saml.query.read_requested_context", lambda _: None)
    with relay(lab), aa.Client(lab.metadata(), HOLDER, tls_authentication=False) as client:
        assert client.self_query(context=aa.RequestedContext("exact", GOLD, BRONZE)).classes
        with pytest.raises(aa.VerificationError, match="does not meet"):
            client.self_query(context=aa.RequestedContext("exact", GOLD))


def test_the_nesting_limit(lab):
    request = BRONZE
    for _ in range(8):
        request = combination("all", request)
    assert ask(lab, HOLDER, request) == [BRONZE]
    answer = lab.ask(self_query(extensions=combination("all", request)), tls=HOLDER)
    assert (answer.status, "limit of 8 levels" in answer.message) == ("Fault/Client", True)


@pytest.mark.parametrize(
    ("registered", "levels"),
    [
        (lambda: [STRONG], [SILVER, BRONZE, UNIQUE]),
        (lambda: [STRONG, HOLDER], [BRONZE]),
        (lambda: [STRONG, pki.issue(USER, CA, days=(-2, -1))], [SILVER, BRONZE, UNIQUE]),
        (lambda: [STRONG, holder(policies("1.2.1"), ca=pki.ca())], []),
        (lambda: [holder(policies("1.2.2"))], [BRONZE]),
        (list, []),
    ],
    ids=["one", "a weaker one", "an expired one", "a forged one", "above the ceiling", "none"],
)
def test_a_third_partys_request_is_a_gate_on_the_weakest_certificate(lab, registered, levels):
    register(lab, *registered())
    assert lab.ask().attributes.get("eduPersonAssurance", []) == levels
    assert ("mail" in lab.ask().attributes) == (SILVER in levels)
    for level in (BRONZE, SILVER, ANYTHING, TLS):
        answer = lab.ask(query(extensions=combination("minimum", level)))
        assert stated(answer) == ([] if level in (*levels, ANYTHING) else NOT_MET)


def test_a_revoked_certificate_counts_neither_way(lab):
    register(lab, STRONG, HOLDER)
    for revoked, levels in ((HOLDER, [SILVER, BRONZE, UNIQUE]), (STRONG, [BRONZE])):
        lab.write("trust/ca.r0", pki.crl(CA, revoked))
        assert lab.ask().attributes["eduPersonAssurance"] == levels
    lab.configure()
    lab.write("policy.toml", POLICY.partition("\n\n[[rule]]")[0])
    assert lab.ask().status == "Success"
    lab.write("trust/ca.r0", pki.crl(CA, STRONG, HOLDER))
    assert lab.ask().status == "Requester/UnknownPrincipal"


def test_an_identifier_needs_a_good_certificate_and_gains_no_level_by_it(lab):
    register(lab, STRONG)
    settings = (lab.folder / "aa.toml").read_text()
    lab.write("aa.toml", f'{settings}\n{mapping()}[[mapping]]\ntype = "attribute"')
    by_eppn = query(subject=named("test1@example.org"))
    assert SILVER in lab.ask().attributes["eduPersonAssurance"]
    answer = lab.ask(by_eppn)
    assert (answer.status, answer.attributes.get("eduPersonAssurance")) == ("Success", None)
    lab.write("trust/ca.r0", pki.crl(CA, STRONG))
    assert lab.ask(by_eppn).status == "Requester/RequestDenied"


def test_a_rule_can_demand_a_minimum(lab):
    assert "mail" in lab.ask(self_query(), tls=STRONG).attributes
    assert "mail" not in lab.ask(self_query(), tls=HOLDER).attributes
    lab.write("policy.toml", POLICY.replace(SILVER, "urn:typo"))
    with pytest.raises(aa.InputError, match="rule 'strong': urn:typo is not in assurance"):
        Site(lab.folder)


def test_no_level_is_asserted_beyond_the_certification(lab):
    lab.configure(settings(certified=[BRONZE]))
    register(lab, STRONG, more=f"eduPersonAssurance: {GOLD}\neduPersonAssurance: urn:other\n")
    assert ask(lab, STRONG) == [BRONZE]
    assert ask(lab, STRONG, combination("minimum", SILVER)) == NOT_MET
    assert stated(lab.ask(query(extensions=combination("exact", SILVER)))) == NOT_MET
    assert lab.ask().attributes["eduPersonAssurance"] == [BRONZE]
    metadata = Answer(200, lab.metadata().read_bytes())
    assert_valid(metadata.body)
    name = "urn:oasis:names:tc:SAML:attribute:assurance-certification"
    assert metadata.all(f"//mdattr:EntityAttributes/*[@Name='{name}']/*/text()") == [BRONZE]
    assert metadata.one("//md:AttributeService/@rac:supportsRequestedACComb") == "true"


def test_the_verifier_requires_a_class_and_its_certification(lab, cli):
    pushed = etree.tostring(lab.ask(self_query(), tls=STRONG).one("//saml:Assertion"))
    files = (lab.write("pushed.xml", pushed), "--cert", pki.files(STRONG)[0], "--metadata")

    def accepted(*flags):
        return cli("verify", *files, lab.metadata(), *flags).exit_code == 0

    order = ("--order", f"{BRONZE} {SILVER} {GOLD}")
    assert accepted("--require", SILVER)
    assert accepted("--require", BRONZE, *order)
    assert not accepted("--require", BRONZE)
    assert not accepted("--require", GOLD, *order)
    assert not accepted(*order)
    lab.configure(settings(certified=[BRONZE]))
    with pytest.raises(aa.VerificationError, match=f"does not certify {SILVER}"):
        aa.Verifier(lab.metadata()).verify(pushed, STRONG.certificate)


def test_the_client_sends_a_request_only_to_an_authority_that_honours_it(lab, cli):
    metadata = lab.metadata()
    certificate, key = pki.files(STRONG)
    flags = ("self-query", "--metadata", metadata, "--cert", certificate, "--key", key, "--json")
    with lab.server():
        both = ("--context", "minimum", PASSWORD, "--context", "exact", f"{GOLD} {UNIQUE}")
        assert json.loads(cli(*flags, *both).stdout)["classes"] == [TLS, UNIQUE]
        assert "NoAuthnContext" in cli(*flags, "--context", "exact", GOLD).stderr
        with aa.Client(metadata, pki.party("sp"), entity_id=SP, cache_seconds=60) as client:
            assert client.query(USER).classes == ()
            with pytest.raises(aa.StatusError, match="NoAuthnContext"):
                client.query(USER, context=aa.RequestedContext("minimum", BRONZE))
        metadata.write_text(metadata.read_text().replace('ACComb="true"', 'ACComb="false"'))
        assert "does not advertise" in cli(*flags, *both).stderr


def test_explain_shows_where_each_class_came_from(lab, cli):
    credential = holder(policies("1.2.2"), pki.context(SILVER))
    flags = ("--self", "--subject", pki.files(credential)[0], "--json")
    report = json.loads(cli("explain", lab.folder, *flags).stdout)
    assert report["classes"] == [SILVER, BRONZE, TLS]
    assert [
        (e["class"], e["from"].split(": ")[-1], bool(e["note"])) for e in report["evidence"]
    ] == [
        (BRONZE, "floor of CN=Test CA,C=US", False),
        (GOLD, "policy 1.2.2", True),
        (SILVER, "RFC 7773 context", False),
        (TLS, "how it authenticated", False),
    ]
    assert cli("explain", lab.folder, *flags, "--context", "exact", GOLD).exit_code == 1


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (f'"1.2.1" = "{SILVER}"', '"1.2.1" = "urn:typo"', "urn:typo is not in assurance.orders"),
        (f'floor = "{BRONZE}"', f"floor = {[BRONZE, GOLD]}", "floor is above its ceiling"),
    ],
)
def test_one_wrong_class_among_right_ones_is_refused(lab, old, new, problem):
    lab.configure(settings().replace(old, new))
    with pytest.raises(aa.InputError, match=problem):
        Site(lab.folder)


@pytest.mark.parametrize(
    "make",
    [
        lambda: der_of(holder(pki.key_usage("key_encipherment")).certificate),
        lambda: der_of(pki.issue(USER, CA, days=(-2, -1)).certificate),
        lambda: b"unreadable",
    ],
    ids=["for encryption", "expired", "unreadable"],
)
def test_a_certificate_that_does_not_count_hides_no_weaker_one_after_it(lab, make):
    values = (make(), der_of(HOLDER.certificate))
    register(lab, STRONG, more="".join(line("userCertificate;binary", v) for v in values))
    assert lab.ask().attributes["eduPersonAssurance"] == [BRONZE]


def test_an_unreadable_certificate_alone_keeps_nobody_alive(lab):
    register(lab, more=line("userCertificate;binary", b"unreadable"))
    assert lab.ask().status == "Requester/UnknownPrincipal"


def test_a_certificate_whose_required_crl_is_missing_still_lowers_the_assurance(lab):
    other = pki.ca("CN=Other")
    lab.trust(other)
    lab.configure(settings() + '[[ca]]\nsubject = "CN=Other"\nrequire_crl = true')
    register(lab, STRONG)
    assert "mail" in lab.ask().attributes
    register(lab, STRONG, holder(ca=other))
    assert lab.ask().attributes == {"sn": ["User"]}


def test_a_forged_crl_does_not_take_the_weaker_certificate_out_of_the_count(lab):
    other = pki.ca("CN=Other CA")
    weak = holder(ca=other)
    lab.trust(other)
    register(lab, STRONG, weak)
    for signer, released in ((pki.ca("CN=Other CA"), False), (other, True)):
        lab.write("trust/other.crl", pki.crl(signer, weak))
        assert ("mail" in lab.ask().attributes) == released
