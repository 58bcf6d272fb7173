import json
import shutil
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7

from aa import InputError
from aa.pki.paths.graph import Budget
from aa.pki.paths.trust_files import read_trust_file, trust_files
from aa.pki.paths.validation import check_path
from aa.pki.pem import pem_of, read_certificates
from aa.site.site import Site
from tests.support import cards, pki
from tests.support.messages import DENIED, USER, self_query
from tests.support.tools import public_data, run, tool

ROOT = pki.ca("CN=Root")
BUNDLE = pkcs7.serialize_certificates([ROOT.certificate], Encoding.DER)
FEDERAL = "federal/CACertificatesValidatingToFederalCommonPolicyG2.p7b"
PUBLISHED = [
    *(FEDERAL, "federal/caCertsIssuedTofbcag4.p7c", "federal/ficam_bundle.pem"),
    *("dod/Certificates_PKCS7_v5_14_DoD.pem.p7b", "dod/DoD_Root_CAs.pem"),
    *("cards/ca-fi-dvv-g5e.crt", "cards/ca-fi-vrk-g4.crt"),
    *("cards/ca-icam-root.crt", "cards/ca-icam-signing.crt"),
]


def installed(lab, name):
    (lab.folder / "trust/ca.pem").unlink()
    shutil.copy(public_data(f"data/pki/{name}"), lab.folder / "trust")
    return Site(lab.folder).trust


def count_by_openssl(path):
    if path.suffix == ".crt":
        return 1
    text = path.read_text("latin-1")
    if path.suffix != ".pem":
        form = "PEM" if "-----BEGIN" in text else "DER"
        text = run(tool("openssl"), "pkcs7", "-inform", form, "-in", path, "-print_certs").stdout
    return text.count("-----BEGIN CERTIFICATE")


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_file_loads_whole(lab, cli, name):
    path, trust = public_data(f"data/pki/{name}"), installed(lab, name)
    assert (trust.left_out, trust.graph.unfit_anchors) == ([], {})
    assert {ca.der for cas in trust.cas.values() for ca in cas} == set(read_certificates(path))
    first = json.loads(cli("inspect", path, "--json").stdout)
    shown = [first, *first.get("others", [])]
    assert [report.get("ca") for report in shown] == [True] * count_by_openssl(path)


@pytest.mark.parametrize(
    ("card", "ca"),
    [
        ("fi-dvv-g5e-backman.der", "ca-fi-dvv-g5e.crt"),
        ("fi-vrk-g4-babafo.pem", "ca-fi-vrk-g4.crt"),
        ("icam-46-golden-piv-auth.crt", "ca-icam-signing.crt"),
    ],
)
def test_a_published_card_is_accepted_in_its_time(lab, cli, card, ca):
    path, trust = public_data(f"data/pki/cards/{card}"), installed(lab, f"cards/{ca}")
    report = json.loads(cli("inspect", path, "--json").stdout)
    start, end = (datetime.fromisoformat(report[key]) for key in ("not_before", "not_after"))
    identity = trust.judge(read_certificates(path), start + (end - start) / 4).accepted()
    assert str(identity.subject) == report["subject"]
    assert trust.judge(read_certificates(path), end).identity is None


@pytest.mark.parametrize("name", [FEDERAL, "federal/ficam_bundle.pem"])
def test_every_federal_ca_has_a_valid_path_in_its_time(lab, name):
    trust = installed(lab, name)

    def has_path(ca, now=None):
        for path in trust.graph.paths(ca, (), Budget()):
            try:
                check_path(path, [], trust.graph.installed, now or max(c.not_before for c in path))
            except InputError:
                continue
            return True
        return False

    cas = [ca for named in trust.cas.values() for ca in named if not ca.signature.is_by(ca.key)]
    assert len(cas) > 50
    assert [str(ca) for ca in cas if not has_path(ca)] == []
    assert not has_path(cas[0], datetime(2099, 1, 1, tzinfo=UTC))


@pytest.mark.parametrize("readable", [True, False])
def test_a_left_out_ca_is_named_and_its_sub_ca_is_no_anchor(lab, cli, readable):
    junk = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.5.29.30"), b"junk"), True
    middle = pki.ca("CN=Middle", ROOT, extensions=[cards.IS_CA, *([] if readable else [junk])])
    sub = pki.ca("CN=Sub", middle)
    lab.write("trust/all.pem", b"".join(pem_of(c.certificate) for c in (ROOT, middle, sub)))
    assert lab.ask(self_query(), pki.issue(USER, sub)).status == ("Success" if readable else DENIED)
    assert lab.ask(self_query(), pki.issue(USER, ROOT)).status == "Success"
    assert ("all.pem: CN=Middle" in cli("check", lab.folder).stdout) != readable


@pytest.mark.parametrize("name", ["root.txt", "root", "root.pem.bak", "more/root.pem"])
@pytest.mark.parametrize("content", [pem_of(ROOT.certificate), BUNDLE], ids=["PEM", "PKCS#7"])
def test_no_file_is_ignored_in_silence(lab, cli, name, content):
    (lab.folder / "trust/more").mkdir()
    lab.write("trust/README", "Our CAs")
    lab.write(f"trust/{name}", content)
    said = cli("check", lab.folder).stdout
    assert f"trust/{name}" in said
    assert "README" not in said
    assert lab.ask(self_query(), pki.issue(USER, ROOT)).status == DENIED


DAMAGED = {
    "cut.p7b": BUNDLE[:-40],
    "cut.crl": pki.crl(ROOT, encoding=Encoding.DER)[:-9],
    "cut.pem": pem_of(ROOT.certificate) + pki.crl(ROOT)[:-40],
    "page.crl": b"<html>Not found</html>",
    "empty.crl": b"",
    "empty.namespaces": b"",
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_keeps_the_site_from_loading(lab, name):
    lab.write(f"trust/{name}", DAMAGED[name])
    with pytest.raises(InputError, match=name):
        Site(lab.folder)


@pytest.mark.parametrize(
    ("extensions", "subject", "expected"),
    [
        ([cards.IS_CA], "CN=A", "cas"),
        ([cards.IS_CA], "", "left_out"),
        ([pki.key_usage("crl_sign")], "CN=A", "crl_signers"),
        ([pki.key_usage("crl_sign", "key_cert_sign")], "CN=A", "left_out"),
        ([pki.key_usage("digital_signature")], "CN=A", "left_out"),
        ([], "CN=A", "left_out"),
    ],
)
def test_a_certificate_is_a_ca_a_crl_signer_or_left_out(tmp_path, extensions, subject, expected):
    path = tmp_path / "a.pem"
    path.write_bytes(pem_of(pki.issue(subject, ROOT, extensions=extensions).certificate))
    read = read_trust_file(path)
    assert [kind for kind in ("cas", "crl_signers", "left_out") if getattr(read, kind)] == [
        expected
    ]


def test_a_crl_url_file_must_have_a_url_that_can_be_fetched(tmp_path):
    (tmp_path / "root.pem").write_bytes(pem_of(ROOT.certificate))
    path, url = tmp_path / "root.crl_url", "http://127.0.0.1/root.crl"
    path.write_text(f"ldap://127.0.0.1/\n{url}\n")
    assert [found for _, found in read_trust_file(path).crl_urls] == [url]
    path.write_text(f"ldap://127.0.0.1/\n# {url}\n")
    with pytest.raises(InputError, match="no http or https URL"):
        read_trust_file(path)


def test_fetching_crls_makes_no_other_file_a_trust_file(tmp_path):
    for name in ("root.pem", "root.crl_url", "old.pem.bak"):
        (tmp_path / name).touch()
    assert [path.name for path in trust_files(tmp_path)] == ["root.pem"]
    listed = trust_files(tmp_path, crl_urls=True)
    assert {path.name for path in listed} == {"root.pem", "root.crl_url"}
