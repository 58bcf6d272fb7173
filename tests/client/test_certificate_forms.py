"""Each public call that takes a certificate, with each form of one."""

import base64
import hashlib
import json
from urllib.parse import quote

import pytest

import aa
from aa.client.subject import name_or_certificate
from aa.pki.pem import der_of, pem_of
from tests.support import pki
from tests.support.client import assertion, client, relay
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import MAIL, SP, USER, assert_valid, self_query
from tests.support.page import Page

LOGIN = aa.AuthContext(mappings=(aa.AttributeMapping("rdn", "2.5.4.3", MAIL),))
CARD = pki.issue(USER, CA, extensions=[(aa.auth_context_extension([LOGIN]), False)])
DER, PEM = der_of(CARD.certificate), pem_of(CARD.certificate).decode()
BASE64 = base64.b64encode(DER).decode()
CHAIN = PEM + pem_of(CA.certificate).decode()
ONE_LINE = PEM.replace("\n", "")
TEXTS = {
    "PEM": PEM,
    "chain": CHAIN,
    "BOM and CRLF": "\ufeff" + CHAIN.replace("\n", "\r\n"),
    "openssl": f"subject=CN = Test User 1\nissuer=CN = Test CA\n{PEM}",
    "PKCS#12 bag": f"Bag Attributes\n    localKeyID: 01\nsubject=CN = x\n{PEM}",
    "nginx": quote(PEM, safe=""),
    "nginx with tabs": PEM.strip().replace("\n", "\n\t"),
    "Apache": PEM.replace("\n", " "),
    "tabs": PEM.replace("\n", "\t"),
    "base64": BASE64,
    "wrapped base64": base64.encodebytes(DER).decode(),
    "Traefik": f"{BASE64},{base64.b64encode(der_of(CA.certificate)).decode()}",
    "RFC 9440": f":{BASE64}:",
    "Envoy": f'Hash={hashlib.sha256(DER).hexdigest()};Cert="{quote(PEM)}"',
}
FORMS = {
    **TEXTS,
    **{f"{name}, as bytes": text.encode() for name, text in TEXTS.items()},
    "UTF-16": PEM.encode("utf-16"),
    "DER": DER,
    "bytearray": bytearray(DER),
    "object": CARD.certificate,
    "Path": pki.files(CARD)[0],
}


@pytest.fixture
def calls(lab):
    """Each call, giving something that shows which certificate it read."""
    pushed, verifier = assertion(lab.ask(self_query(), tls=CARD)), aa.Verifier(lab.metadata())
    with relay(lab), client(lab) as requester:
        yield {
            "query": lambda given: requester.query(given).subject,
            "verify": lambda given: verifier.verify(pushed, given).subject,
            "name": aa.DistinguishedName.from_certificate,
            "contexts": aa.auth_contexts,
            "metadata": lambda given: aa.requester_metadata(SP, given),
            "credential": lambda given: aa.Credential(CARD.key, given).der_chain[0],
            "owner": lambda given: aa.certificate_belongs_to(
                given, {"mail": "Test User 1"}, identifier="mail"
            ),
        }


def test_every_call_takes_every_form(calls):
    for name, call in calls.items():
        expected = call(CARD.certificate)
        assert expected, name
        for form, given in FORMS.items():
            assert call(given) == expected, (name, form)


def test_any_other_type_is_an_input_error(calls):
    for call in calls.values():
        for given in (None, 7, CARD, CARD.key, [None]):
            with pytest.raises(aa.InputError, match="must be text, bytes, a Path"):
                call(given)


def test_what_is_no_certificate_is_refused_and_never_opened(calls, tmp_path):
    path = str(pki.files(CARD)[0])
    two_elements = f'Cert={ONE_LINE},Hash=00;Cert="{quote(pem_of(HOLDER.certificate))}"'
    for name, call in calls.items():
        refusal = aa.VerificationError if name == "verify" else aa.InputError
        for given in (path, path.encode(), "", "(null)", "\ud800", PEM[:300], DER[:300]):
            with pytest.raises(refusal):
                call(given)
        with pytest.raises(refusal):
            call(two_elements.encode())
        with pytest.raises(aa.InputError, match="No such file"):
            call(tmp_path / "missing.pem")


@pytest.mark.parametrize("start", ["CN=", " cn = ", "/CN=", "2.5.4.3=", "unheardOf="])
def test_a_dn_with_a_certificate_in_it_is_a_dn(start):
    for text in (start + ONE_LINE.replace("+", "").replace("/", "").replace("=", ""), start + "x"):
        assert name_or_certificate(text) == aa.DistinguishedName(text)
    with pytest.raises(aa.InputError, match="DN is longer"):
        name_or_certificate(f"{start}{'x' * 5000}\n{PEM}")


def test_a_dn_may_begin_as_envoys_header_does():
    assert name_or_certificate("uri=x,O=y") == aa.DistinguishedName("uri=x,O=y")


def test_a_certificate_written_into_another_is_not_the_one_meant():
    note = pki.x509.UnrecognizedExtension(pki.x509.ObjectIdentifier("1.2.3"), f"\n{PEM}".encode())
    outer = der_of(pki.issue("CN=Outer", extensions=[(note, False)]).certificate)
    assert str(aa.DistinguishedName.from_certificate(outer)) == "CN=Outer"


def test_as_dict_is_what_the_command_prints(lab, cli):
    lab.write("people.ldif", PEOPLE + "jpegPhoto:: AP8=\n")
    lab.write("policy.toml", '[[rule]]\nid = "a"\nself = true\nrelease = ["sn", "jpegPhoto"]')
    pushed = assertion(lab.ask(self_query(), tls=CARD))
    data = aa.Verifier(lab.metadata()).verify(pushed, PEM).as_dict()
    flags = ("--metadata", lab.metadata(), "--cert", lab.write("header", TEXTS["nginx"]), "--json")
    assert json.loads(cli("verify", lab.write("pushed.xml", pushed), *flags).stdout) == data
    assert " ".join(data) == "id issuer subject not_before not_on_or_after classes attributes"
    assert data["attributes"] == {"sn": ["User"], "jpegPhoto": [{"base64": "AP8="}]}


@pytest.mark.parametrize("attributes", [(), ("-a", "mail")])
def test_the_page_shows_the_name_that_a_service_gave(lab, cli, attributes):
    name, certificate = "Wiki <R&D> Zürich", pki.files(pki.party("sp"))[0]
    command = ("metadata", "--requester", SP, "--cert", certificate, *attributes)
    assert cli(*command, "--name", " ").exit_code != 0
    document = cli(*command, "--name", name).stdout_bytes
    assert_valid(document)
    lab.write("metadata/sp.xml", document)
    lab.configure("[server]\nprincipal_page = true")
    [shown] = Page(lab).services
    assert name in shown
