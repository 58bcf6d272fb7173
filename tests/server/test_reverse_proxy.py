import base64

import pytest

from aa.pki.pem import pem_of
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
