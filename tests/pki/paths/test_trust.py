import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa import DistinguishedName as DN
from aa import InputError
from aa.pki.paths.namespaces import permits
from aa.pki.pem import der_of, read_certificates
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import DENIED, UNKNOWN, USER, self_query
from tests.support.tools import installed, run, tool
from tests.support.trust import namespaces, verdict

SUB = pki.ca("CN=Sub CA,O=Example Grid,C=US", CA)
UNDER_SUB = pki.issue(USER, SUB)
POINT = [x509.UniformResourceIdentifier("http://crl.example.org/1")]


def signing_policy(*globs):
    return (
        "# comment\n access_id_CA X509 '/C=US/CN=Test CA'\n pos_rights globus CA:sign\n"
        " cond_subjects globus '" + " ".join(f'"{glob}"' for glob in globs) + "'\n"
    )


def test_an_intermediate_can_come_from_the_client_or_from_the_folder(lab):
    assert "not trusted" in verdict(lab, UNDER_SUB)
    assert verdict(lab, pki.chained(UNDER_SUB, SUB)) == "valid"
    lab.write("trust/sub.der", der_of(SUB.certificate))
    assert verdict(lab, UNDER_SUB) == "valid"
    (lab.folder / "trust/ca.pem").unlink()
    lab.configure()
    assert verdict(lab, UNDER_SUB) == "valid"
    assert "not trusted" in verdict(lab, HOLDER)


@pytest.mark.parametrize(
    ("extension", "expected"),
    [
        (pki.key_usage("digital_signature", "key_encipherment"), "valid"),
        (pki.key_usage("key_encipherment"), "digitalSignature"),
        ((x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), True), "valid"),
        ((x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False), "clientAuth"),
        ((x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\5\0"), False), "valid"),
        (
            (x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\5\0"), True),
            "1.2.3 is not",
        ),
        ((x509.BasicConstraints(True, None), True), "nobody's identity"),
    ],
)
def test_extensions(lab, extension, expected):
    assert expected in verdict(lab, pki.issue(USER, CA, extensions=[extension]))


def test_a_cas_own_constraints_hold(lab):
    no_signing = [(x509.BasicConstraints(True, None), True), pki.key_usage("crl_sign")]
    last = pki.ca("CN=Last", CA, path_length=0)
    for issuers in ([pki.ca("CN=A", CA, extensions=no_signing)], [pki.ca("CN=B", last), last]):
        assert "not trusted" in verdict(lab, pki.chained(pki.issue(USER, issuers[0]), *issuers))
    assert verdict(lab, pki.chained(pki.issue(USER, last), last)) == "valid"


@pytest.mark.parametrize(
    ("bits", "digest", "expected"),
    [(2048, "sha256", "valid"), (2048, "sha1", "signed with SHA1"), (1024, "sha256", "1024 bits")],
)
def test_weak_certificates(lab, bits, digest, expected):
    certificate, key = pki.files(CA)
    run(
        *(tool("openssl"), "req", "-x509", "-newkey", f"rsa:{bits}", "-nodes", f"-{digest}"),
        *("-subj", "/CN=weak", "-CA", certificate, "-CAkey", key, "-config", "/dev/null"),
        *("-addext", "basicConstraints=CA:FALSE", "-keyout", "weak.key", "-out", "weak.pem"),
        cwd=lab.folder,
    )
    weak = type("Weak", (), {"der_chain": read_certificates(lab.folder / "weak.pem")})
    assert expected in verdict(lab, weak)


@pytest.mark.parametrize(
    ("name", "encoding"), [("1a2b.r0", Encoding.PEM), ("CA.CRL", Encoding.DER)]
)
def test_a_revoked_certificate_is_refused_and_so_are_its_proxies(lab, name, encoding):
    lab.write(f"trust/{name}", pki.crl(CA, HOLDER, encoding=encoding))
    assert verdict(lab, pki.issue(USER, CA)) == "valid"
    assert "revoked" in verdict(lab, pki.proxy(HOLDER))
    assert lab.ask(self_query(), tls=HOLDER).status == DENIED
    assert "revoked" in lab.cause


def test_each_validation_goes_by_the_time_of_its_own_query(lab):
    today, tomorrow = (pki.issue(USER, CA, days=(start, start + 1)) for start in (-0.5, 0.5))
    for days, valid, invalid in ((0, today, tomorrow), (1, tomorrow, today)):
        lab.now = pki.now() + days * pki.DAY
        assert lab.ask(self_query(at=lab.now), tls=valid).status == "Success"
        assert lab.ask(self_query(at=lab.now), tls=invalid).status == DENIED


def test_a_remembered_verdict_ends_with_the_certificate_or_the_crl(lab):
    lab.write("trust/ca.r0", pki.crl(CA, days=(-1, 7)))
    for credential, days, cause in ((pki.proxy(HOLDER), 1, "expired"), (HOLDER, 8, "stale")):
        lab.now = pki.now()
        assert lab.ask(self_query(), tls=credential).status == "Success"
        lab.now += days * pki.DAY
        assert lab.ask(self_query(at=lab.now), tls=credential).status == DENIED
        assert cause in lab.cause


def test_a_revoked_intermediate_is_refused_even_if_it_is_installed(lab):
    lab.trust(SUB)
    lab.write("trust/ca.r0", pki.crl(CA, SUB))
    assert "revoked" in verdict(lab, UNDER_SUB)


def scope(**options):
    flags = ["user_certs", "ca_certs", "attribute_certs"]
    defaults = dict.fromkeys(["full_name", "relative_name", "only_some_reasons"])
    defaults |= {f"only_contains_{flag}": False for flag in flags} | {"indirect_crl": False}
    return [x509.IssuingDistributionPoint(**defaults | options)]


@pytest.mark.parametrize(
    ("crl", "expected"),
    [
        (lambda: pki.crl(CA), "valid"),
        (lambda: pki.crl(CA, days=(-2, -1)), "stale"),
        (lambda: pki.crl(CA, days=(-2, -1)) + pki.crl(CA), "valid"),
        (lambda: pki.crl(CA, days=(1, 2)), "not valid before"),
        (lambda: pki.crl(pki.ca()), "no correctly signed CRL"),
        (lambda: pki.crl(CA, extensions=[x509.DeltaCRLIndicator(1)]), "covers"),
        (lambda: pki.crl(CA, extensions=scope(only_contains_ca_certs=True)), "covers"),
        (lambda: pki.crl(CA, extensions=scope(full_name=POINT)), "valid"),
        (lambda: pki.crl(CA, extensions=scope(full_name=[x509.DNSName("other")])), "covers"),
    ],
)
def test_a_crl_must_be_fresh_genuine_and_about_the_certificate(lab, crl, expected):
    points = x509.CRLDistributionPoints([x509.DistributionPoint(POINT, None, None, None)])
    lab.write("trust/ca.r0", crl())
    assert expected in verdict(lab, pki.issue(USER, CA, extensions=[(points, False)]))


@pytest.mark.parametrize(
    ("toml", "required"),
    [
        ("[trust]\nrequire_crl = true", True),
        ("[[ca]]\nsubject = '/C=US/CN=Test CA'\nrequire_crl = true", True),
        ("[[ca]]\nsubject = '/C=US/CN=Other CA'\nrequire_crl = true", False),
        (
            "[trust]\nrequire_crl = true\n[[ca]]\nsubject = 'CN=Test CA,C=US'\nrequire_crl = false",
            False,
        ),
    ],
)
def test_an_operator_can_require_a_crl(lab, toml, required):
    lab.configure(toml)
    assert (verdict(lab, HOLDER) != "valid") == required
    lab.write("trust/ca.r0", pki.crl(CA))
    assert verdict(lab, HOLDER) == "valid"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ca.namespaces", namespaces(("PERMIT", "/C=US/O=Example Grid/.*"))),
        ("ca.namespaces", namespaces(("permit", "/c=us/o=example grid/.*"), issuer="SELF")),
        ("1a2b.signing_policy", signing_policy("/C=GB/*", "/C=US/O=Example Grid/*")),
    ],
    ids=["namespaces", "SELF", "signing_policy"],
)
def test_a_ca_cannot_speak_for_subjects_outside_its_namespace(lab, name, text):
    lab.write(f"trust/{name}", text)
    assert lab.ask(self_query(), tls=pki.proxy(HOLDER)).status == "Success"
    for subject in (
        "CN=a,O=Other,C=US",
        "CN=a,O=Example Grid/CN=b,C=US",
        "CN=a,O=Example Grids,C=US",
    ):
        assert lab.ask(self_query(subject), tls=pki.issue(subject, CA)).status == DENIED
        assert "outside the namespace" in lab.cause
    assert verdict(lab, pki.chained(UNDER_SUB, SUB)) == "valid"
    assert "namespace" in verdict(lab, pki.chained(pki.issue("CN=a,C=FR", SUB), SUB))


@pytest.mark.parametrize("subject", ["CN=Café A,C=US", "CN=CAFÉ  a,C=US", "CN=Cafe\u0301 A,C=US"])
def test_a_denial_holds_for_every_spelling(lab, subject):
    lab.write("trust/ca.namespaces", namespaces(("PERMIT", ".*"), ("DENY", r".*=Caf\xC3\xA9 A")))
    assert verdict(lab, HOLDER) == "valid"
    assert "namespace" in verdict(lab, pki.issue(subject, CA))


def test_an_issuer_that_an_entry_names_must_be_installed(lab):
    issuer = f"voPersonCertificateIssuerDN: {SUB.certificate.subject.rfc4514_string()}\n"
    lab.write("people.ldif", PEOPLE + issuer)
    assert lab.ask(self_query(), tls=pki.chained(UNDER_SUB, SUB)).status == UNKNOWN
    lab.trust(SUB)
    assert lab.ask(self_query(), tls=UNDER_SUB).status == "Success"


def test_a_name_that_only_looks_like_a_cas_is_refused(lab):
    double = pki.ca("CN=Gold,1.2.3.4=ABC", CA)
    signer = pki.ca("CN=Gold,1.2.3.4=abc", private=double.key)
    assert "not trusted" in verdict(lab, pki.chained(pki.issue(USER, signer), double))


def test_one_ca_cannot_take_anothers_name(lab):
    rogue = pki.ca("CN=Rogue CA")
    lab.trust(rogue)
    double = pki.ca(CA.certificate.subject, rogue)
    assert verdict(lab, pki.issue(USER, rogue)) == "valid"
    assert verdict(lab, pki.chained(pki.issue(USER, double), double)) != "valid"
    lab.trust(SUB)
    double = pki.ca(SUB.certificate.subject, rogue, days=(-1, 400))
    key_id = x509.AuthorityKeyIdentifier(
        None, [x509.DirectoryName(rogue.certificate.subject)], double.certificate.serial_number
    )
    posing = pki.chained(pki.issue(USER, double, extensions=[(key_id, False)]), double)
    assert "poses as" in verdict(lab, posing)


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        ("a.pem", "hello", "not a readable certificate or CRL"),
        ("a.r0", pki.crl(CA)[:90], "no END line"),
        ("a.namespaces", 'TO Issuer "/CN=a" PERMIT', "not a namespace rule"),
        ("a.namespaces", namespaces(("PERMIT", "(")), "not a usable pattern"),
        ("a.namespaces", namespaces(("PERMIT", ".*"), issuer="SELF"), "no a.pem"),
        ("a.signing_policy", "", "no rules"),
        ("a.signing_policy", "neg_rights globus CA:sign", "not a signing policy line"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_an_unusable_file_is_named(lab, name, content, problem):
    lab.write(f"trust/{name}", content)
    with pytest.raises(InputError, match=f"{name}: .*{problem}"):
        Site(lab.folder)


@pytest.mark.filterwarnings("error:Parsed a serial number")
def test_the_igtf_folder_as_debian_installs_it(lab):
    installed("/usr/share/igtf-policy/classic")
    lab.configure('[trust]\nfolder = "/etc/grid-security/certificates"')
    trust = Site(lab.folder).trust
    assert len(trust.cas) > 40
    for name, [ca, *_] in trust.cas.items():
        assert not permits(trust.restrictions.namespaces[name], DN(USER))
        assert ca.issuer == name or permits(trust.restrictions.namespaces[ca.issuer], name)
