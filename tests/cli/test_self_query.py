import json
import os

import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, pkcs12

from aa.pki.credentials import key_pem
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, RELEASED
from tests.support.messages import (
    SP,
    USER,
    X509_SUBJECT,
    Answer,
    aggregate,
    assert_valid,
    entity,
    xmlsec1_verifies,
)

CERT, KEY = pki.files(HOLDER)
NO_GRID_VARIABLES = dict.fromkeys(["X509_USER_PROXY", "X509_USER_CERT", "X509_USER_KEY"])


@pytest.fixture
def ask(cli, served):
    def invoke(*flags, **env):
        arguments = ("self-query", "--metadata", served.metadata(), "--json", *flags)
        return cli(*arguments, env=NO_GRID_VARIABLES | {k: str(v) for k, v in env.items()})

    return invoke


def attributes(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["attributes"]


def test_the_saved_assertion_verifies_as_a_file_of_its_own(cli, served, ask, tmp_path):
    saved = tmp_path / "assertion.xml"
    assert attributes(ask("--cert", CERT, "--key", KEY, "-o", saved)) == OWN
    assert saved.stat().st_mode & 0o077 == 0
    assert_valid(saved.read_bytes())
    assert xmlsec1_verifies(saved.read_bytes(), pki.party("signing"), "Assertion")
    verify = ("verify", saved, "--metadata", served.metadata(), "--json", "--cert")
    assert attributes(cli(*verify, CERT)) == OWN
    appended = tmp_path / "presented.pem"
    appended.write_bytes(pem_of(CA.certificate) + pem_of(HOLDER.certificate))
    assert cli(*verify, appended).exit_code == 1
    refused = cli(*verify, pki.files(pki.issue(USER, CA))[0])
    assert (refused.exit_code, refused.stdout) == (1, "")


def test_the_grid_variables(ask, tmp_path):
    assert attributes(ask(X509_USER_CERT=CERT, X509_USER_KEY=KEY)) == OWN
    result = ask(X509_USER_CERT=CERT, X509_USER_KEY=KEY, X509_USER_PROXY=tmp_path / "gone")
    assert "gone: No such file" in result.stderr


@pytest.mark.parametrize("form", ["PEM", "PKCS#12"])
def test_an_encrypted_key(ask, tmp_path, form):
    path, password = tmp_path / "credential", tmp_path / "password"
    if form == "PEM":
        path.write_bytes(key_pem(HOLDER.key, b"right") + CERT.read_bytes())
    else:
        parts = (
            HOLDER.key,
            HOLDER.certificate,
            [CA.certificate],
            BestAvailableEncryption(b"right"),
        )
        path.write_bytes(pkcs12.serialize_key_and_certificates(b"test", *parts))
    assert "give --password-file" in ask("--cert", path).stderr
    password.write_text("wrong\n")
    assert "password" in ask("--cert", path, "--password-file", password).stderr
    password.write_text("right\n")
    assert attributes(ask("--cert", path, "--password-file", password)) == OWN


def test_asking_for_just_what_a_service_requests(ask, tmp_path):
    wants = entity("urn:wants", "", requests='<md:RequestedAttribute Name="urn:oid:2.5.4.4"/>')
    (tmp_path / "services.xml").write_text(aggregate(wants, entity("urn:modest")))
    flags = ("--cert", CERT, "--key", KEY, "--service", tmp_path / "services.xml")
    assert attributes(ask(*flags, "--service-id", "urn:wants")) == {"sn": ["User"]}
    assert "requests no attributes" in ask(*flags, "--service-id", "urn:modest").stderr
    assert "name one" in ask(*flags).stderr


def test_a_requesters_metadata_follows_section_3_8_2_and_works(cli, lab):
    certificate, key = pki.files(pki.party("other"))
    document = cli("metadata", "--requester", SP, "--cert", certificate, "-a", "mail").stdout_bytes
    assert_valid(document)
    metadata = Answer(200, document)
    assert metadata.one("/*/@entityID") == SP
    assert metadata.one("//md:RoleDescriptor/@xsi:type") == "query:AttributeQueryDescriptorType"
    assert metadata.one("//md:NameIDFormat/text()") == X509_SUBJECT
    assert metadata.one("//md:RequestedAttribute/@Name") == "urn:oid:0.9.2342.19200300.100.1.3"

    lab.write("metadata/sp.xml", document)
    shared = lab.write("shared", os.urandom(32).hex())
    lab.settings('shared_key_file = "shared"\nrequire_encrypted_name_id = true')
    flags = ("--metadata", lab.metadata(), "--entity-id", SP, "--cert", certificate, "--key", key)
    with lab.server():
        assert cli("query", USER, *flags).exit_code == 1
        for mode in ((), ("--shared-key", shared)):
            assert attributes(cli("query", USER, *flags, "--encrypt", *mode, "--json")) == RELEASED


def test_explain_a_self_query(cli, lab):
    def report(credential):
        flags = ("--self", "--subject", pki.files(credential)[0], "--json")
        return json.loads(cli("explain", lab.folder, *flags).stdout)

    assert {value["rule"] for value in report(pki.proxy(HOLDER))["values"]} == {"self"}
    assert "not trusted" in report(pki.issue(USER))["cause"]
