import pytest

from tests.support.lab import PEOPLE, RELEASED
from tests.support.messages import NS, USER, asking, assert_valid, nested, query, soap

BOMB = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def wide(prefix, count):
    names = " ".join(f'{prefix}{n}="urn:{n}"' for n in range(count))
    return soap(query(extensions=f"<saml:a {names}/>" * 2))


FAULTS = {
    "empty": (lambda: "", "Client", "not well-formed"),
    "not XML": (lambda: "hello", "Client", "not well-formed"),
    "no envelope": (query, "Client", "not a SOAP 1.1 envelope"),
    "SOAP 1.2": (
        lambda: soap(query()).replace(NS["S"], "http://www.w3.org/2003/05/soap-envelope"),
        "VersionMismatch",
        "not a SOAP 1.1 envelope",
    ),
    "DOCTYPE": (lambda: "<!DOCTYPE a>" + soap(query()), "Client", "DOCTYPE"),
    "entity bomb": (lambda: f'<!DOCTYPE a [<!ENTITY e0 "a">{BOMB}]><a b="&e12;"/>', "Client", ""),
    "no request": (lambda: soap(""), "Client", "exactly one element"),
    "two requests": (lambda: soap(query() + query()), "Client", "exactly one element"),
    "two bodies": (lambda: soap(f"{query()}</S:Body><S:Body>"), "Client", "one Body"),
    "not SAML": (lambda: soap("<a/>"), "Client", "SAML request"),
    "header": (lambda: soap(query(), '<h S:mustUnderstand="1"/>'), "MustUnderstand", "header h"),
    "too deep": (lambda: nested(33), "Client", "limit of 32 levels"),
    "far too deep": (lambda: nested(5000), "Client", "limit of 32 levels"),
    "wide": (lambda: wide("a", 257), "Client", "limit of 256 attributes or namespaces"),
    "namespaces": (lambda: wide("xmlns:a", 254), "Client", "limit of 256 attributes or namespaces"),
    "attributes": (lambda: asking(257), "Client", "limit of 256 requested attributes"),
    "long DN": (lambda: soap(query("CN=" + "a" * 4094)), "Client", "limit of 4096 bytes"),
    "RDNs": (lambda: soap(query("OU=a," * 64 + "C=US")), "Client", "limit of 64 RDNs"),
}


@pytest.mark.parametrize("case", FAULTS)
def test_faults(lab, case):
    message, code, cause = FAULTS[case]
    answer = lab.post(message())
    assert_valid(answer.body)
    assert (answer.http_status, answer.status) == (500, f"Fault/{code}")
    assert cause in answer.message
    assert [record["status"] for record in lab.audit] == ["Fault"]


def test_what_is_just_within_each_rule_is_answered(lab):
    elsewhere = '<h S:mustUnderstand="1" S:actor="urn:someone-else"/><i S:mustUnderstand="0"/><j/>'
    for message in (
        nested(32),
        asking(256),
        wide("a", 256),
        wide("xmlns:a", 253),
        soap(query(), elsewhere),
    ):
        assert lab.post(message).status == "Success"


def test_limits_can_be_raised(lab):
    lab.configure("[limits]\nrequested_attributes = 300\ndn_bytes = 8000")
    long = "CN=" + "a" * 5000
    lab.write("people.ldif", PEOPLE + f"voPersonCertificateDN: {long}\n")
    assert lab.post(asking(300)).status == "Success"
    assert lab.ask(query(long)).status == "Success"


def test_an_external_entity_is_not_read(lab):
    path = lab.write("name.txt", USER)
    message = f'<!DOCTYPE a [<!ENTITY n SYSTEM "{path.as_uri()}">]>' + soap(query())
    assert lab.post(message.replace(USER, "&n;")).status == "Fault/Client"


@pytest.mark.parametrize(
    ("prefix", "encoding", "charset"),
    [
        ("", "utf-8-sig", None),
        ("", "utf-16", "utf-8"),
        ('<?xml version="1.0" encoding="UTF-8"?>', "utf-16", None),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>', "latin-1", "utf-8"),
        ('\r\n<?xml version="1.0" encoding="windows-1252"?>\r\n', "cp1252", None),
        ("", "latin-1", "ISO-8859-1"),
        ('<?xml version="1.0" encoding="utf-16"?>', "utf-8", "utf-8"),
        ('<?xml version="1.0" encoding="utf-16"?>', "utf-8-sig", "UTF-8"),
        ("<?xml version='1.0' encoding='UTF-16LE'?>", "utf-8", None),
        ('<?xml version="1.0" encoding="utf-16"?>', "latin-1", "ISO-8859-1"),
        ('<?xml version="1.0" encoding="utf-16"?>', "utf-16-be", "utf-16"),
    ],
)
def test_a_query_in_any_declared_encoding(lab, prefix, encoding, charset):
    lab.write("people.ldif", PEOPLE + "voPersonCertificateDN: CN=café,C=US\n")
    message = (prefix + soap(query("CN=café,C=US"))).encode(encoding)
    assert lab.post(message, charset=charset).attributes == RELEASED


@pytest.mark.parametrize("charset", [None, "utf-8", "no-such-charset", "hex", "unicode_escape"])
def test_bytes_that_do_not_fit_the_encoding_are_a_fault(lab, charset):
    message = soap(query("CN=café,C=US")).encode("latin-1")
    assert lab.post(message, charset=charset).status == "Fault/Client"
