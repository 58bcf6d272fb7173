import base64

import pytest

from aa.pki import generate
from tests.support import pki, shibboleth
from tests.support.lab import PEOPLE, Lab
from tests.support.messages import AUTHORITY, DENIED, SP, UNKNOWN, entity
from tests.support.slapd import Slapd


@pytest.fixture
def lab(lab, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        lab.configure(slapd.settings)
        lab.write("people.ldif", "")
        lab.write("metadata/sp.xml", entity(sso=True))
        yield lab


def publish(lab):
    with lab.connect(None) as wire:
        lab.write("authority.xml", wire.get("/metadata")[1])


@pytest.mark.parametrize("kind", ["rsa2048", "p256"])
def test_the_sp_gets_attributes_from_slapd_by_tls_key(lab, kind):
    generate.save(pki.party("signing", kind), lab.folder / "keys" / "signing")
    with lab.server():
        publish(lab)
        assert shibboleth.resolve(lab) == shibboleth.RESOLVED
        assert shibboleth.resolve(lab, "CN=Nobody,C=US") == {}
        assert shibboleth.resolve(lab, credential=pki.party("other")) == {}
    outcomes = [(record["authentication"], record["status"]) for record in lab.audit]
    assert outcomes == [("tls", "Success"), ("tls", UNKNOWN), (None, DENIED)]


def test_the_sp_gets_attributes_from_slapd_by_signed_query(lab):
    with lab.server():
        publish(lab)
        assert shibboleth.resolve(lab, sign=True) == shibboleth.RESOLVED
        assert shibboleth.resolve(lab, sign=True, credential=pki.party("other")) == {}
    outcomes = [(record["authentication"], record["status"]) for record in lab.audit]
    assert outcomes == [("signature", "Success"), (None, DENIED)]


def test_the_sp_sends_an_encrypted_id_and_reads_our_encrypted_assertion(lab):
    lab.settings("require_encrypted_name_id = true")
    lab.write("people.ldif", PEOPLE)
    with lab.server():
        publish(lab)
        assert shibboleth.resolve(lab, sign=True, encrypt=True) == shibboleth.RESOLVED
        assert shibboleth.resolve(lab, sign=True) == {}
    assert [record["status"] for record in lab.audit] == ["Success", DENIED]


SECOND, UNNAMED = "https://second.example.org/saml", "https://unnamed.example.org/saml"
SALT = b"a salt for tests only"
EPPN = "test1@example.org"
BY_EPPN = f"""
[[mapping]]
type = "identifier"
formats = ["{shibboleth.EPPN}"]
attribute = "eduPersonPrincipalName"
requesters = ["{SP}", "{SECOND}"]

[attributes]
eduPersonTargetedID = {{ source = "uid", pairwise = {{ salt_file = "keys/salt" }} }}
pairwise-id = {{ source = "uid", pairwise = {{ salt_file = "keys/salt" }} }}
subject-id = {{ source = "uid", scope = "example.org" }}
"""
IDENTIFIERS = """
[[rule]]
id = "identifiers"
requesters = ["*"]
release = ["eduPersonTargetedID", "pairwise-id", "subject-id", "mail"]
"""


@pytest.fixture(scope="module")
def by_eppn(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("by_eppn"))
    with Slapd(tmp_path_factory.mktemp("by_eppn_directory") / "slapd", PEOPLE) as slapd:
        lab.configure(slapd.settings + BY_EPPN)
        lab.write("people.ldif", "")
        lab.write("policy.toml", IDENTIFIERS)
        lab.write("keys/salt", SALT).chmod(0o600)
        for name, sp in {"sp": SP, "second": SECOND, "unnamed": UNNAMED}.items():
            lab.write(f"metadata/{name}.xml", entity(sp, sso=True))
        with lab.server():
            yield lab


def aggregated(sp):
    return {
        "eppn": EPPN,
        "mail": EPPN,
        "subject-id": EPPN,
        "persistent-id": f"{AUTHORITY}!{sp}!{shibboleth.computed_id(sp, 'test1', SALT)}",
        "pairwise-id": shibboleth.computed_id(sp, "test1", SALT, base64.b32encode) + "@example.org",
    }


@pytest.mark.parametrize(("sp", "encrypted"), [(SP, False), (SECOND, True)])
def test_the_sp_aggregates_by_eppn_and_reads_each_identifier(by_eppn, sp, encrypted):
    publish(by_eppn)
    found = shibboleth.log_in(by_eppn, EPPN, sp=sp, sign=encrypted, encrypt=encrypted)
    assert found == aggregated(sp)
    assert by_eppn.audit[-1]["subject_format"] == shibboleth.EPPN


@pytest.mark.parametrize(
    ("sp", "eppn", "status"), [(UNNAMED, EPPN, DENIED), (SP, "test2@example.org", UNKNOWN)]
)
def test_an_unnamed_sp_or_an_unknown_eppn_adds_nothing_to_the_login(by_eppn, sp, eppn, status):
    publish(by_eppn)
    assert shibboleth.log_in(by_eppn, eppn, sp=sp) == {"eppn": eppn}
    assert (by_eppn.audit[-1]["requester"], by_eppn.audit[-1]["status"]) == (sp, status)


def test_the_sp_drops_identifiers_whose_scope_is_not_published(by_eppn):
    publish(by_eppn)
    metadata = (by_eppn.folder / "authority.xml").read_text()
    by_eppn.write("authority.xml", metadata.replace(">example.org<", ">example.net<"))
    kept = {name: aggregated(SP)[name] for name in ("eppn", "mail", "persistent-id")}
    assert shibboleth.log_in(by_eppn, EPPN) == kept
