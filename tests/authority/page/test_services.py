"""What the page says that each service would be told."""

from base64 import b64encode

import pytest

from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.messages import SP, USER, aggregate, named_entity
from tests.support.page import OTHER_CA, Page


def published(*credentials):
    return "".join(
        f"userCertificate;binary:: {b64encode(c.der_chain[0]).decode()}\n" for c in credentials
    )


def test_a_namesake_never_sees_the_entry_that_the_name_leads_to(lab):
    namesake = pki.issue(USER, OTHER_CA)
    lab.trust(OTHER_CA)
    lab.configure(
        '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n'
        'syntax = "altSecurityIdentities"\n[[mapping]]\ntype = "attribute"\n'
    )
    serial = namesake.certificate.serial_number
    serial = serial.to_bytes(serial.bit_length() // 8 + 1, "little").hex()
    second = PEOPLE.replace("test1", "test2").replace(
        f"voPersonCertificateDN: {USER}",
        f"altSecurityIdentities: X509:<I>C=US,CN=Other CA<SR>{serial}",
    )
    lab.write("people.ldif", PEOPLE + "\n" + second)
    assert lab.ask().attributes == Page(lab).services[SP] == RELEASED
    page = Page(lab, namesake)
    assert page.own["mail"] == ["test2@example.org"]
    assert "does not lead to your account" in page.services[SP]
    assert "test1" not in page.text


def test_a_service_that_would_be_refused_is_told_nothing(lab):
    lab.write("people.ldif", PEOPLE + published(pki.issue(USER, CA, days=(-3, -2))))
    assert lab.ask().status == "Requester/UnknownPrincipal"
    assert "no certificate with this subject that is still good" in Page(lab).services[SP]
    lab.write("people.ldif", PEOPLE + published(HOLDER))
    assert Page(lab).services[SP] == RELEASED


def test_each_service_has_its_own_answer(lab):
    more = [named_entity(f"urn:{name}", name) for name in ("unruled", "empty", "denied")]
    more.append(named_entity("urn:old", "old", extra='validUntil="2020-01-01T00:00:00Z"'))
    lab.write("metadata/more.xml", aggregate(*more))
    lab.configure('[requesters."urn:grid"]\nsubject = "CN=node.example.org"')
    lab.write(
        "policy.toml",
        POLICY + '[[rule]]\nid = "a"\nrequesters = "urn:empty"\nrelease = "displayName"\n'
        '[[rule]]\nid = "b"\nrequesters = ["urn:denied", "urn:old", "urn:grid"]\n'
        'release = ["sn", "mail"]\n[[rule]]\nid = "c"\nrequesters = "urn:denied"\ndeny = "mail"\n',
    )
    services = Page(lab).services
    assert "about anyone" in services["unruled"]
    assert "Nothing in your account" in services["empty"]
    assert "cannot ask" in services["old"]
    assert services["denied"] == {"sn": ["User"]}
    assert services["urn:grid"] == {"sn": ["User"], "mail": ["test1@example.org"]}


@pytest.mark.parametrize(("requester", "told"), [(SP, True), ("urn:another", False)])
def test_a_service_that_can_only_ask_by_an_identifier(lab, requester, told):
    lab.configure(
        '[[mapping]]\ntype = "certificate"\n[[mapping]]\ntype = "identifier"\n'
        f'formats = "urn:example:id"\nattribute = "uid"\nrequesters = "{requester}"\n'
    )
    second = PEOPLE.replace("test1", "test2") + published(pki.issue(USER, CA))
    lab.write("people.ldif", PEOPLE + published(HOLDER) + "\n" + second)
    page = Page(lab)
    assert (page.services[SP] == RELEASED) == ("another identifier" in page.text) == told


@pytest.mark.parametrize(
    ("query", "count"),
    [
        (b"", 20),
        (b"page=2", 6),
        (b"page=" + b"9" * 5000, 6),
        (b"page=-1&page=2&q=", 20),
        (b"page=%C2%B2", 20),
        (b"q=07+SERVICE", 1),
        (b"q=urn:n:24", 1),
        (b"q=%ff\xff%00%22><b>", 0),
    ],
)
def test_search_and_paging(lab, query, count):
    more = (named_entity(f"urn:n:{n}", f"Service {n:02}") for n in range(25))
    lab.write("metadata/more.xml", aggregate(*more))
    page = Page(lab, query=query)
    assert len(page.services) == len(lab.audit[-1]["services"]) == count
    assert page.root.find(".//b") is None
