import pytest

from aa.pki import generate
from tests.support import pki, shibboleth
from tests.support.lab import PEOPLE
from tests.support.messages import DENIED, UNKNOWN, entity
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
