import re
import socket

import pytest

import aa
from aa.pki import generate
from tests.support import pki
from tests.support.client import ASSERTION, SIGNATURE, client, relay, resigned
from tests.support.lab import PEOPLE
from tests.support.messages import AUTHORITY, SP, USER, assert_valid, xmlsec1_verifies


def forged_copy(xml):
    return SIGNATURE.sub("", ASSERTION.search(xml)[0]).replace("grid-users", "grid-admin")


TAMPERING = {
    "does not verify": lambda xml: xml.replace("grid-users", "grid-admin"),
    "not verify with any trusted key": resigned(lambda a: a, "other"),
    "has no Signature": lambda xml: SIGNATURE.sub("", xml),
    "neither has the Response": lambda x: x.replace(
        "</samlp:Status>", "</samlp:Status>" + forged_copy(x)
    ),
    "another query": lambda xml: xml.replace('InResponseTo="', 'InResponseTo="x'),
    "the issuer is urn:response": lambda xml: xml.replace(AUTHORITY, "urn:response", 1),
    "the issuer is urn:assertion": resigned(lambda a: a.replace(AUTHORITY, "urn:assertion")),
    "another audience": resigned(lambda a: a.replace(SP, "urn:other")),
    "another subject": resigned(lambda a: a.replace("User 1", "User 2")),
    "expired": resigned(lambda a: re.sub(r'NotOnOrAfter="\d{4}', 'NotOnOrAfter="2004', a)),
    "not valid before": resigned(lambda a: re.sub(r'NotBefore="\d{4}', 'NotBefore="2996', a)),
}


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "tls"), ({"sign": True}, "tls+signature"), ({"tls_authentication": False}, "signature")],
)
def test_a_query_to_the_real_server(served, options, method):
    served.metadata()
    with client(served, **options) as requester:
        assertion = requester.query(pki.issue(USER).certificate, {"mail": [], "isMemberOf": "x"})
        assert served.audit[-1]["authentication"] == method
        with pytest.raises(aa.StatusError, match="UnknownPrincipal") as refusal:
            requester.query("CN=Nobody")
    assert (assertion.issuer, assertion.subject) == (AUTHORITY, aa.DistinguishedName(USER))
    assert assertion.attributes == {"mail": ("test1@example.org",)}
    assert "test1@" not in repr(assertion)
    assert xmlsec1_verifies(assertion.xml, pki.party("signing"), "Assertion")
    assert refusal.value.codes[1] == "urn:oasis:names:tc:SAML:2.0:status:UnknownPrincipal"


def test_our_queries_are_valid_and_share_a_connection(lab):
    seen = []
    lab.settings("sign_response = true")
    with relay(lab, seen=seen), client(lab, sign=True) as requester:
        requester.query(USER)
        requester.query(USER, {"mail": ["test1@example.org"], "custom": []})
    for _, message in seen:
        assert_valid(message)
        assert xmlsec1_verifies(message, pki.party("sp"), "AttributeQuery")
    assert seen[0][0] == seen[1][0]


def test_an_assertion_signed_by_xmlsec1_is_accepted(lab):
    with relay(lab, resigned(lambda a: a.replace("grid-users", "grid<!---->-x"))):
        assert client(lab).query(USER).attributes["isMemberOf"] == ("grid-x",)


@pytest.mark.parametrize("cause", TAMPERING)
def test_a_wrong_answer_is_refused(lab, cause):
    with relay(lab, TAMPERING[cause]), pytest.raises(aa.VerificationError, match=cause):
        client(lab).query(USER)


def test_a_broken_response_signature_is_refused(lab):
    lab.settings("sign_response = true")
    with (
        relay(lab, lambda xml: xml.replace("<samlp:Status>", " <samlp:Status>")),
        pytest.raises(aa.VerificationError, match="does not verify"),
    ):
        client(lab).query(USER)


def test_binary_values_are_bytes(lab):
    lab.write("people.ldif", PEOPLE + "jpegPhoto:: AP8=\n")
    lab.write("policy.toml", '[[rule]]\nid = "a"\nrequesters = "*"\nrelease = "jpegPhoto"')
    with relay(lab):
        assert client(lab).query(USER).attributes == {"jpegPhoto": (b"\x00\xff",)}


def test_nothing_is_sent_to_a_server_whose_key_is_not_in_the_metadata(lab):
    seen = []
    with (
        relay(lab, seen=seen, credential=pki.party("other")),
        pytest.raises(aa.TransportError, match="TLS key is not in the authority's metadata"),
    ):
        client(lab).query(USER)
    assert seen == []


@pytest.mark.parametrize(("address", "trusted"), [("127.0.0.1", True), ("127.0.0.2", False)])
def test_a_ca_can_vouch_for_the_server_instead(lab, address, trusted):
    server = pki.issue("CN=server", extensions=[pki.address(address)])
    with relay(lab, credential=server), client(lab, tls_ca=pki.files(server)[0]) as requester:
        if trusted:
            assert requester.query(USER).attributes
        else:
            with pytest.raises(aa.TransportError, match="mismatch"):
                requester.query(USER)


def test_a_silent_server_times_out(lab):
    lab.metadata()
    with (
        socket.create_server(("127.0.0.1", lab.port)),
        pytest.raises(aa.TransportError, match="timed out"),
    ):
        client(lab, timeout=0.2).query(USER)


def test_a_client_outlives_a_restart_of_the_server(lab):
    generate.save(pki.party("tls", "p256"), lab.folder / "keys" / "tls")
    lab.metadata()
    with client(lab) as requester:
        for _ in range(2):
            with lab.server():
                assert requester.query(USER).attributes


def test_expired_metadata_is_not_used(lab):
    lab.configure("[metadata]\nvalid_days = 1")
    lab.metadata()
    with pytest.raises(aa.VerificationError, match=r"metadata of .* expired"):
        client(lab, clock=lambda: pki.now() + 2 * pki.DAY).query(USER)
