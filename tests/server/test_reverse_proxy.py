import base64
import hashlib
from urllib.parse import quote

import pytest

from aa import InputError
from aa.authority.issuer import Peer
from aa.pki.pem import pem_of
from aa.server.reverse_proxy import peer_of
from aa.site.config import ServerSettings
from aa.site.site import read_config
from tests.support import pki
from tests.support.lab import CA, OWN, RELEASED, Lab
from tests.support.messages import DENIED, USER, Answer, query, self_query, signed, soap


def item(credential):
    return f":{base64.b64encode(credential.der_chain[0]).decode()}:"


SP = item(pki.party("sp"))


@pytest.fixture(scope="module")
def rfc_9440(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("rfc9440"))
    lab.configure('[server]\nproxies = ["127.0.0.1"]\ncertificate_header = "Client-Cert"')
    with lab.server():
        yield lab


def ask(lab, *headers, request=None, trailer="", source="127.0.0.1"):
    body = soap(request or query())
    with lab.connect(None) as wire:
        wire.source_address = (source, 0)
        wire.putrequest("POST", "/aa")
        for header in (*headers, ("Transfer-Encoding", "chunked")):
            wire.putheader(*header)
        wire.endheaders(f"{len(body):x}\r\n{body}\r\n0\r\n{trailer}\r\n".encode())
        reply = wire.getresponse()
        return Answer(reply.status, reply.read())


def test_only_the_named_header_from_a_proxy_is_believed(rfc_9440):
    for value in (SP, SP.replace("=", ""), SP + ";a=1"):
        assert ask(rfc_9440, ("Client-Cert", value)).attributes == RELEASED
    assert ask(rfc_9440, ("Client-Cert", SP), source="127.0.0.2").status == DENIED
    assert ask(rfc_9440, ("X-Client-Certificate", SP.strip(":"))).status == DENIED
    assert ask(rfc_9440, ("Client-Cert-Chain", SP)).status == DENIED
    assert ask(rfc_9440, ("Client-Cert", "::"), ("Client-Cert-Chain", SP)).status == DENIED
    assert ask(rfc_9440, trailer=f"Client-Cert: {SP}\r\n").status == DENIED


def test_the_chain_may_come_in_one_line_or_several(rfc_9440):
    upper = pki.ca("CN=Upper", CA)
    lower = pki.ca("CN=Lower", upper)
    own = ("Client-Cert", item(pki.issue(USER, lower)))

    def with_chain(*lines):
        chain = [("Client-Cert-Chain", line) for line in lines]
        return ask(rfc_9440, own, *chain, request=self_query())

    assert with_chain(f"{item(lower)}, {item(upper)}").attributes == OWN
    assert with_chain(item(lower), item(upper)).attributes == OWN
    assert with_chain(item(lower)).status == DENIED
    assert with_chain(item(lower), item(upper), ":AAAA:").status == DENIED
    assert "Client-Cert-Chain header cannot be read" in rfc_9440.cause


@pytest.mark.parametrize(
    "values", [[SP.strip(":")], [SP[:-9] + ":"], [":MAA=:"], [f"{SP}, {SP}"], [SP, SP], ["é"]]
)
def test_the_cause_names_a_header_that_cannot_be_used(rfc_9440, values):
    headers = [("Client-Cert", value) for value in values]
    assert ask(rfc_9440, *headers).status == DENIED
    assert "Client-Cert header" in rfc_9440.cause
    assert ask(rfc_9440, *headers, request=signed(query(), pki.party("sp"))).status == "Success"


def test_the_default_header_in_apaches_form(lab):
    pem = pem_of(pki.party("sp").certificate).decode().replace("\n", " ")
    lab.configure('[server]\nproxies = ["127.0.0.1"]')
    with lab.server():
        assert ask(lab, ("X-Client-Certificate", pem)).attributes == RELEASED
        assert ask(lab, ("X-Client-Certificate", pem[:200])).status == DENIED
        assert "X-Client-Certificate header cannot be read" in lab.cause
        assert ask(lab, ("Client-Cert", SP)).status == DENIED


ISSUER = pki.ca("CN=Issuer", CA)
CHAIN = tuple(each.der_chain[0] for each in (pki.issue(USER, ISSUER), ISSUER, CA))
PEMS = [pem_of(encoded) for encoded in CHAIN]
TRAEFIK = b",".join(map(base64.b64encode, CHAIN)).decode()
ENVOY = f"By=spiffe://aa.test/a;Hash={hashlib.sha256(CHAIN[0]).hexdigest()}"
NAMES = r'Subject="CN=a\, \"b\";c,O=d";URI=;DNS=a.test;DNS=b.test'
FRONT_ENDS = {
    "Traefik": ("X-Forwarded-Tls-Client-Cert", TRAEFIK, 3),
    "Traefik, escaped": ("X-Forwarded-Tls-Client-Cert", quote(TRAEFIK, safe=""), 3),
    "Envoy": ("X-Forwarded-Client-Cert", f'{ENVOY};Cert="{quote(PEMS[0])}";{NAMES}', 1),
    "Envoy's chain": ("x-forwarded-client-cert", f'{ENVOY};Chain="{quote(b"".join(PEMS))}"', 3),
    "AWS": ("X-Amzn-Mtls-Clientcert", quote(b"".join(PEMS), safe="+=/"), 3),
    "AWS, verifying": ("X-Amzn-Mtls-Clientcert-Leaf", quote(PEMS[0], safe="+=/"), 1),
}


@pytest.mark.parametrize(("name", "value", "length"), FRONT_ENDS.values(), ids=FRONT_ENDS)
def test_other_front_ends(lab, name, value, length):
    lab.configure(f'[server]\nproxies = "127.0.0.1"\ncertificate_header = "{name}"')
    server = read_config(lab.folder).server

    def chain(name, value, source="127.0.0.1"):
        return peer_of(Peer(source), [(name.lower().encode(), value.encode())], server).chain

    assert chain(name, value) == CHAIN[:length]
    assert not chain(name, value, "127.0.0.2")
    assert not chain(name, value[:200])
    assert not chain("X-Client-Certificate", value)


@pytest.mark.parametrize("subject_header", ["X-Own", "x-own-chain"])
@pytest.mark.parametrize("own", ["X-Own", "X-Own-Chain"])
def test_no_name_lets_a_proxys_certificate_pass_for_a_visitors(lab, own, subject_header):
    lab.configure(
        f'[server]\ncertificate_header = "{own}"\n'
        f'[requesters."*"]\nlookups = true\nsubject_header = "{subject_header}"'
    )
    with pytest.raises(InputError, match="subject_header must not be"):
        read_config(lab.folder)


@pytest.mark.parametrize(
    ("hop", "address"),
    [
        *((hop, "192.0.2.7") for hop in ("192.0.2.7", "192.0.2.7:51008")),
        *((hop, "2001:db8::7") for hop in ("2001:db8::7", "[2001:DB8::7]", "[2001:db8::7]:51008")),
        ("2001:db8::7:80", "2001:db8::7:80"),
        *((hop, None) for hop in ("unknown", "", "192.0.2.7:x", "192.0.2:80", "[::1", "[é]:1")),
    ],
)
def test_the_address_is_the_last_hop(hop, address):
    headers = [(b"x-forwarded-for", f"198.51.100.1:1, {hop}".encode())]
    server = ServerSettings(proxies="127.0.0.1")
    assert peer_of(Peer("127.0.0.1"), headers, server).address == address
    assert peer_of(Peer("127.0.0.2"), headers, server).address == "127.0.0.2"


@pytest.mark.parametrize(
    ("zone", "is_kept"),
    [("eth0.7", True), ("12", True), ("\x1b[2J", False), ("a b", False), ("a" * 65, False)],
    ids=ascii,
)
def test_the_zone_of_an_address_cannot_carry_text_into_the_audit_log(lab, zone, is_kept):
    lab.configure('[server]\nproxies = "127.0.0.1"')
    headers = [(b"x-forwarded-for", f"fe80::1%{zone}".encode())]
    peer = peer_of(Peer("127.0.0.1"), headers, read_config(lab.folder).server)
    assert peer.address == (f"fe80::1%{zone}" if is_kept else None)


@pytest.mark.parametrize(
    ("hops", "address"),
    [
        ("192.0.2.7, 10.0.0.1", "192.0.2.7"),
        ("198.51.100.1, 192.0.2.7, 10.0.0.2:80, 10.0.0.1", "192.0.2.7"),
        ("10.0.0.9, 192.0.2.7", "192.0.2.7"),
        ("192.0.2.7, unknown, 10.0.0.1", None),
        ("10.0.0.2, 10.0.0.1", "10.0.0.2"),
    ],
)
def test_hops_that_are_our_own_proxies_are_skipped(hops, address):
    server = ServerSettings(proxies="10.0.0.0/24")
    assert (
        peer_of(Peer("10.0.0.1"), [(b"x-forwarded-for", hops.encode())], server).address == address
    )
