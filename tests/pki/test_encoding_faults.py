"""Certificates that OpenSSL accepts and cryptography does not, everywhere that one is read."""

import json
import ssl

import pytest

from aa import Client, Credential, VerificationError, Verifier
from aa.pki import generate
from aa.pki.pem import pem_of
from tests.support import cards, pki
from tests.support.lab import Lab
from tests.support.messages import SP, USER
from tests.support.slapd import Slapd, person

pytestmark = pytest.mark.filterwarnings("error:Parsed a serial number")

ALL = ("NULL parameters", "cA=FALSE", "critical=FALSE", "serial 0")
ROOT = pki.ca("CN=Card CA", extensions=pki.STRICT_CA)
ROOT_PEM = pem_of(cards.faulty(ROOT, ROOT, "NULL parameters", "serial 0").der_chain[0])


def card(*faults, issuer=ROOT):
    return cards.faulty(pki.issue(USER, issuer), issuer, *faults)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("faults"))
    lab.write("trust/cards.pem", ROOT_PEM)
    for stem in ("tls", "signing"):
        names = [pki.address("127.0.0.1"), pki.STRICTLY_ISSUED]
        own = pki.issue("CN=aa", ROOT, extensions=names, private=pki.key(stem))
        generate.save(cards.faulty(own, ROOT, *ALL), lab.folder / "keys" / stem)
    lab.metadata()
    with lab.server():
        yield lab
    assert "serial number" not in (lab.folder / "serve.log").read_text()


@pytest.mark.parametrize("faults", [*([fault] for fault in cards.FAULTS), ALL], ids=" ".join)
def test_the_commands_over_tls(site, cli, tmp_path, faults):
    certificate, key = pki.files(card(*faults))
    metadata, saved = ("--metadata", site.folder / "authority.xml"), tmp_path / "assertion.xml"
    own = ("--cert", certificate, "--key", key, "--tls-ca", site.folder / "trust/cards.pem")
    sp = ("--entity-id", SP, "--cert", pki.files(pki.party("sp"))[0])
    assert json.loads(cli("inspect", certificate, "--json").stdout)["subject"] == USER
    for command in (
        ("explain", site.folder, "--self", "--subject", certificate),
        ("query", certificate, *metadata, *sp, "--key", pki.files(pki.party("sp"))[1]),
        ("self-query", *metadata, *own, "--sign-only"),
        ("self-query", *metadata, *own, "-o", saved),
        ("verify", saved, *metadata, "--cert", certificate),
    ):
        done = cli(*command)
        assert "test1@example.org" in done.stdout, done.output
    assert cli("verify", saved, *metadata, "--cert", pki.files(card(*faults))[0]).exit_code == 1


def test_a_forged_one_is_still_refused(site, cli):
    certificate, key = pki.files(card(*ALL, issuer=pki.ca("CN=Card CA")))
    metadata = ("--metadata", site.folder / "authority.xml")
    assert cli("self-query", *metadata, "--cert", certificate, "--key", key).exit_code == 1
    assert "no installed key" in site.cause


def test_the_api_shows_the_fields_and_sends_the_original(site):
    files = pki.files(card(*ALL[:3]))
    credential, original = Credential.load(*files), ssl.PEM_cert_to_DER_cert(files[0].read_text())
    assert credential.chain == (credential.certificate,)
    assert credential.certificate.subject.rfc4514_string() == USER
    assert [extension.critical for extension in credential.certificate.extensions] == [True, False]
    with Client(site.folder / "authority.xml", credential) as client:
        pushed = client.self_query().xml
    verifier = Verifier(site.folder / "authority.xml")
    assert verifier.verify(pushed, original).attributes["sn"] == ("User",)
    with pytest.raises(VerificationError, match="not bound"):
        verifier.verify(pushed, credential.certificate)


def test_the_sites_own_certificates_pass_the_check(site, cli):
    assert cli("check", site.folder).exit_code == 0


@pytest.mark.parametrize("right", [True, False])
def test_a_directorys_ca_file(lab, tmp_path, right):
    with Slapd(tmp_path / "ldap", person("test1", ("voPersonCertificateDN", USER))) as slapd:
        lab.write("ldap.pem", ROOT_PEM + slapd.ca_file.read_bytes() * right)
        lab.configure(slapd.settings.replace(slapd.url, slapd.ldaps_url) + 'ca_file = "ldap.pem"')
        assert (lab.ask().status == "Success") == right
