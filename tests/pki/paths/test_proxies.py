"""What RFC 3820 demands of a proxy."""

import pytest
from cryptography import x509

from aa.pki import der
from aa.pki.paths.proxies import PROXY_CERT_INFO
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.messages import USER
from tests.support.trust import verdict

INHERIT_ALL = bytes.fromhex("06082b06010505071501")
IS_CA = (x509.BasicConstraints(True, None), True)


def info(length=b"", policy=b""):
    value = der.encode(der.SEQUENCE, length, der.encode(der.SEQUENCE, INHERIT_ALL, policy))
    return x509.UnrecognizedExtension(PROXY_CERT_INFO, value), True


def proxy(*extensions, signer=HOLDER, name="CN=1"):
    return pki.chained(pki.issue(f"{name},{USER}", signer, extensions=extensions), HOLDER)


@pytest.mark.parametrize(
    "make",
    [
        lambda: proxy(info(), signer=pki.issue(USER)),
        lambda: proxy(info(), IS_CA),
        lambda: proxy(info(), pki.address("127.0.0.1")),
        lambda: proxy(info(policy=b"\x04\x01x")),
        lambda: proxy(info(length=b"\x05\x00")),
        lambda: proxy(info(), name="OU=1"),
        lambda: proxy(info(), name="CN=1,CN=2"),
        lambda: proxy(info(), (x509.OCSPNoCheck(), True)),
        lambda: pki.issue(f"CN=1,{USER}", HOLDER, extensions=[info()]),
    ],
    ids=[
        *("forged", "a CA", "another name", "a policy", "unreadable", "no CN", "two CNs"),
        *("an unknown critical extension", "without its owner"),
    ],
)
def test_a_faulty_proxy_is_refused(lab, make):
    assert verdict(lab, proxy(info())) == "valid"
    assert verdict(lab, make()) != "valid"


def test_a_proxy_is_delegated_no_further_than_it_allows(lab):
    once = pki.proxy(proxy(info(length=b"\x02\x01\x01")))
    assert verdict(lab, once) == "valid"
    assert "further" in verdict(lab, pki.proxy(once))


def test_a_proxy_cannot_take_the_name_of_somebody_else_in_the_chain(lab):
    other = pki.issue("CN=Other", CA)
    signer = pki.issue("CN=Other", private=HOLDER.key)
    posing = pki.issue("CN=1,CN=Other", signer, extensions=[info()])
    assert verdict(lab, pki.chained(posing, HOLDER, other)) != "valid"
    assert verdict(lab, pki.chained(pki.proxy(other), HOLDER)) == "valid"


def test_a_ca_that_is_marked_as_a_proxy_signs_no_certificates(lab):
    for marks, valid in (([], True), ([info()], False)):
        ca = pki.ca("CN=Sub", CA, extensions=[IS_CA, *marks])
        assert (verdict(lab, pki.chained(pki.issue(USER, ca), ca)) == "valid") == valid
