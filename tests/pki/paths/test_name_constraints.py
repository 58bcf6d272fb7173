"""The forms of name that NIST's suite leaves out."""

from ipaddress import ip_address, ip_network

import pytest
from cryptography import x509

from aa.pki import der
from tests.support import pki
from tests.support.lab import CA
from tests.support.messages import USER
from tests.support.trust import verdict

UPN, MAILBOX = "1.3.6.1.4.1.311.20.2.3", "1.3.6.1.5.5.7.8.9"
Dns, Mail, Ip, Uri = x509.DNSName, x509.RFC822Name, x509.IPAddress, x509.UniformResourceIdentifier


def other(oid, text):
    return x509.OtherName(x509.ObjectIdentifier(oid), der.encode(0x0C, text.encode()))


def is_valid(lab, name, *, permitted=None, excluded=None):
    """`name` is a subject, or an alternative name."""
    constraints = x509.NameConstraints(permitted and [permitted], excluded and [excluded])
    extensions = [(x509.BasicConstraints(True, None), True), (constraints, True)]
    ca = pki.ca("CN=Sub", CA, extensions=extensions)
    if isinstance(name, str):
        leaf = pki.issue(name, ca)
    else:
        leaf = pki.issue(USER, ca, extensions=[(x509.SubjectAlternativeName([name]), False)])
    return verdict(lab, pki.chained(leaf, ca)) == "valid"


@pytest.mark.parametrize(
    ("base", "inside", "outside"),
    [
        (
            Ip(ip_network("192.0.2.0/25")),
            Ip(ip_address("192.0.2.1")),
            Ip(ip_address("192.0.2.129")),
        ),
        (Mail("a@a.test"), Mail("a@a.test"), Mail("b@a.test")),
        (Mail("a.test"), other(MAILBOX, "é@a.test"), other(MAILBOX, "é@b.test")),
        (other(UPN, "@a.test"), other(UPN, "a@a.test"), other(UPN, "a@b.test")),
        (Dns("a.test"), "CN=host.a.test", "CN=host.b.test"),
    ],
    ids=["address", "one mailbox", "international mailbox", "UPN", "host name in a CN"],
)
def test_a_subtree_permits_and_excludes(lab, base, inside, outside):
    assert [is_valid(lab, name, permitted=base) for name in (inside, outside)] == [True, False]
    assert [is_valid(lab, name, excluded=base) for name in (inside, outside)] == [False, True]


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (Dns(""), Dns("a.test")),
        (Dns("a.test"), Dns("host.a.test\0.b.test")),
        (Uri("a.test"), Uri("urn:a.test")),
        (other(UPN, "a.test"), other(UPN, "b.test")),
        (other("1.2.3", "a.test"), other("1.2.3", "a@b.test")),
    ],
    ids=["every host", "a NUL", "no host", "no domain", "an unknown form"],
)
def test_a_name_that_may_be_excluded_is_refused(lab, base, name):
    assert is_valid(lab, name, excluded=Ip(ip_network("192.0.2.0/24")))
    assert not is_valid(lab, name, excluded=base)
