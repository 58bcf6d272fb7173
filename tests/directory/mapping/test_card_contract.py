"""Every way to map a smart card, on all directories."""

import hashlib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

import aa
from aa.pki.pem import der_of, pem_of
from tests.support import cards, pki
from tests.support.directories import Contract, filled, on_each_directory, without
from tests.support.lab import CA, Lab
from tests.support.messages import SP
from tests.support.slapd import BASE, person

pytest_generate_tests = on_each_directory

ALT, ISSUER = "altSecurityIdentities", "X509:<I>C=US,CN=Test CA"
BELIEVED = 'issuers = "CN=Test CA,C=US"\n'
WINDOWS = f'[[mapping]]\ntype = "attribute"\nattribute = "{ALT}"\n'
PUBLISHED = '[[mapping]]\ntype = "certificate"\n'
OTHER_CA = pki.ca("CN=Other CA,C=US")
UID = "0.9.2342.19200300.100.1.1"
NOBODY = "CN=Card,C=US"
DENIED = "Requester/RequestDenied"


def by(template, more=BELIEVED):
    return f'[[mapping]]\ntype = "filter"\nfilter = "{template}"\n{more}\n'


def card(*extensions, ca=CA, subject=NOBODY, **options):
    return pki.issue(subject, ca, extensions=extensions, **options)


def with_serial(serial, ca=CA):
    key, name = pki.key("card", "p256"), x509.Name.from_rfc4514_string(NOBODY)
    validity = pki.now() - pki.DAY, pki.now() + pki.DAY
    builder = x509.CertificateBuilder(
        ca.certificate.subject, name, key.public_key(), serial, *validity
    )
    return aa.Credential(key, [builder.sign(ca.key, CA.certificate.signature_hash_algorithm)])


def upn(*names):
    return cards.names(*map(cards.upn, names))


def mailbox(address):
    return cards.names(x509.RFC822Name(address))


def key_id(text):
    return x509.SubjectKeyIdentifier(bytes.fromhex(text)), False


def nameless(name, **options):
    return card((upn(name)[0], True), subject=x509.Name([]), **options)


def fingerprint(credential):
    return f"dnQualifier={hashlib.sha256(der_of(credential.certificate)).hexdigest()}"


def publishing(uid, *credentials):
    return person(uid, *(("userCertificate;binary", der_of(c.certificate)) for c in credentials))


THUMBED, KEYED, EMPTY = card(), card(), nameless("unlisted@example.org")
POINT = KEYED.key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
CURRENT, EXPIRED = card(subject="CN=Current,C=US"), card(subject="CN=Old,C=US", days=(-9, -8))
ENCRYPTING = card(pki.key_usage("key_agreement"), subject="CN=Encrypting,C=US")
SHARED = card(subject="CN=Shared,C=US")
# Who writes it, the stored value, its subject, and a name that is nearly that.
WRITTEN = [
    ("piv", f"<S>C=US,CN=TEST ONE OID.{UID}=1001", "CN=Test One+UID=1001", "UID=1001,CN=Test One"),
    ("piv-turned", f"<S>C=US,OID.{UID}=1002 CN=TEST", "CN=Test+UID=1002", "UID=1002 CN\\=Test"),
    ("entrust", "<S>C=US,CN=Test SERIALNUMBER=3", "serialNumber=3+CN=Test", "CN=Test"),
    ("certutil", f"<S>C=US, CN=Test + OID.{UID}=4", "UID=4+CN=Test", "UID=4,CN=Test"),
    ("quoted", '<S>C=US,CN="Test ""5"" OU=x"', 'CN=Test \\"5\\" OU=x', 'CN=Test \\"5\\"+OU=x'),
    ("backslash", "<S>C=US,CN=TEST\\six", "CN=TEST\\\\six", "CN=TESTsix"),
    ("numbered", "<S>C=US,CN=TEST\\123456", "CN=TEST\\\\123456", "CN=TEST3456"),
    ("lettered", "<S>C=US,CN=TEST\\4101", "CN=TEST\\\\4101", "CN=TESTA01"),
    ("spaced", "<S>C=US,CN=TEST\\2077", "CN=TEST\\\\2077", "CN=TEST 77"),
    ("openldap", "<S>C=US,CN=\\23Test\\2C 7\\20", "CN=\\#Test\\, 7", "CN=Test\\, 7"),
    ("mmc", "<S>C=US,S=Ohio,T=Dr,G=A,I=B,SN=C", "SN=C,initials=B,GN=A,title=Dr,ST=Ohio", "SN=C"),
    ("freeipa", "<I>O=IPA,CN=CA<S>C=US,CN=Test\\, 8 OU\\=x", "CN=Test\\, 8 OU=x", "CN=Test\\, 8"),
    ("openssl", "<S>C = US, CN = T\\C3\\A9st 9", "CN=Tést 9", "CN=Test 9"),
    ("oneline", "<S>/C=US/CN=T\\xC3\\xA9st 10", "CN=Tést 10", "CN=Test 10"),
    ("java", "<S>C=US,1.2.840.113549.1.9.1=#1603614062", "E=a@b", "E=a@c"),
    ("rfc1779", '<S>C=US, CN="Test \\" OU=12"', 'CN=Test \\" OU=12', 'CN=Test \\"\\+OU=12'),
    ("sloppy", " <s>c=us;  cn=TEST   13", "CN=Test 13", "CN=Test13"),
]
PEOPLE = "".join(
    [
        *(person(uid, (ALT, f"X509:{value}")) for uid, value, _, _ in WRITTEN),
        # The example in KB5014754.
        person("serial", (ALT, f"{ISSUER}<SR>1200000000AC11000000002B")),
        person("padded", (ALT, f"{ISSUER}<SR>01 80 00")),
        person("unreversed", (ALT, f"{ISSUER}<SR>0700")),
        person("anyone", (ALT, ISSUER), (ALT, "X509:<SR>09"), (ALT, "Kerberos:test@EXAMPLE.ORG")),
        person("issued", (ALT, f"{ISSUER}<S>C=US,CN=Issued")),
        person(
            "thumb", (ALT, f"X509:<SHA1-PUKEY>{hashlib.sha1(THUMBED.der_chain[0]).hexdigest()}")
        ),
        person("key", (ALT, f"X509:<SHA1-PUKEY>{hashlib.sha1(POINT).hexdigest().upper()}")),
        person("ski", (ALT, "X509:<SKI>0A0B0C")),
        person("address", (ALT, "X509:<RFC822>Card@Example.org")),
        person("upn", ("eduPersonPrincipalName", "1001@example.org")),
        person("upn2", ("eduPersonPrincipalName", "1002@example.org")),
        person("edipi", ("employeeNumber", "1000000001")),
        publishing("current", CURRENT, EMPTY),
        publishing("unfit", EXPIRED, ENCRYPTING),
        publishing("shared1", SHARED),
        publishing("shared2", SHARED),
    ]
)


@pytest.fixture(scope="module")
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, PEOPLE) as directory:
        yield directory


@pytest.fixture
def lab(tmp_path, directory):
    lab = Contract(tmp_path, directory)
    lab.trust(OTHER_CA)
    return lab


def test_names_are_read_as_their_writers_meant_them(lab):
    lab.configure(WINDOWS)
    for uid, _, subject, other in WRITTEN:
        assert (lab.find(f"{subject},C=US"), lab.find(f"{other},C=US")) == (uid, None)


def test_a_serial_number_is_reversed_and_belongs_to_its_issuer(lab):
    lab.configure(WINDOWS)
    serial = 0x2B0000000011AC0000000012
    assert lab.own_entry(with_serial(serial)) == "serial"
    assert lab.own_entry(with_serial(0x8001)) == "padded"
    assert lab.own_entry(with_serial(serial, OTHER_CA)) is None
    for other in (serial + 1, 0x1200000000AC11000000002B, 0x0700, 7, 9):
        assert lab.own_entry(with_serial(other)) is None
    assert lab.find(NOBODY) is None


def test_a_ca_that_takes_the_name_of_another_is_not_believed(lab):
    for name in ("CN=Test CA,C=US", "CN=Absent CA,C=US"):
        poser = pki.ca(name, OTHER_CA)
        lab.configure(by("(mail={RFC822})", f'issuers = "{name}"') + WINDOWS)
        serial = with_serial(0x8001, poser)
        for posing in (serial, card(mailbox("upn@example.org"), ca=poser)):
            assert lab.own_entry(pki.chained(posing, poser)) in (None, DENIED)
    lab.trust(poser)
    assert lab.own_entry(posing) == "upn"


def test_an_issuer_in_the_value_binds_a_self_query(lab):
    lab.configure(WINDOWS)
    assert lab.own_entry(card(subject="CN=Issued,C=US")) == lab.find("CN=Issued,C=US") == "issued"
    assert lab.own_entry(card(subject="CN=Issued,C=US", ca=OTHER_CA)) is None


def test_a_hash_is_of_the_certificate_or_of_its_key(lab):
    lab.configure(WINDOWS)
    assert lab.own_entry(THUMBED) == lab.own_entry(pki.proxy(THUMBED)) == "thumb"
    assert lab.own_entry(card(private=THUMBED.key)) is None
    assert lab.own_entry(KEYED) == lab.own_entry(card(private=KEYED.key)) == "key"
    assert lab.own_entry(card()) is None


@pytest.mark.parametrize(
    ("uid", "right", "wrong"),
    [
        ("ski", key_id("0a0b0c"), key_id("0c0b0a")),
        ("address", mailbox("card@example.ORG"), mailbox("card@example.org.test")),
    ],
)
def test_key_identifiers_and_addresses_count_from_named_cas_only(lab, uid, right, wrong):
    lab.configure(WINDOWS)
    assert lab.own_entry(card(right)) is None
    lab.configure(WINDOWS + BELIEVED)
    assert lab.own_entry(card(right)) == uid
    assert lab.own_entry(card(wrong)) is lab.own_entry(card(right, ca=OTHER_CA)) is None
    # A proxy may have a key identifier, but no alternative name (RFC 3820 section 3.5).
    assert lab.own_entry(pki.proxy(card(), more=[right])) == (None if uid == "ski" else DENIED)


def test_a_card_whose_forms_lead_to_two_entries_is_refused(lab):
    lab.configure(WINDOWS + BELIEVED)
    assert lab.own_entry(card(key_id("0a0b0c"), subject="CN=Issued,C=US")) is None
    assert lab.cause.startswith("several entries")


@pytest.mark.parametrize(
    ("template", "names", "value"),
    [
        ("(eduPersonPrincipalName={UPN})", upn, "1001@Example.org"),
        ("(mail={RFC822})", mailbox, "upn@example.org"),
    ],
)
def test_an_alternative_name_counts_from_named_cas_only(lab, template, names, value):
    lab.configure(by(template))
    assert lab.own_entry(card(names(value))) == "upn"
    for other in (
        card(names(value), ca=OTHER_CA),
        card(names(f"x{value}")),
        card(names(f"{value[:3]}*")),
        card((mailbox if names is upn else upn)(value)),
    ):
        assert lab.own_entry(other) is None
    assert lab.own_entry(pki.proxy(card(), more=[names(value)])) == DENIED
    assert lab.find(NOBODY) is None


def test_of_several_upns_just_one_may_have_an_entry(lab):
    lab.configure(by("(eduPersonPrincipalName={UPN})"))
    assert lab.own_entry(card(upn("gone@example.org", "1001@example.org"))) == "upn"
    assert lab.own_entry(card(upn("1002@example.org", "1001@example.org"))) is None
    assert lab.own_entry(card(upn("1001@example.org\0.test"))) is None


@without("slapd", "389ds", "samba")  # The directory has no part in this.
def test_a_malformed_name_from_a_believed_ca_is_refused_with_its_cause(lab):
    lab.configure(by("(eduPersonPrincipalName={UPN})") + WINDOWS)
    own = cards.upn("1001@example.org")
    for kind, extensions in (
        ("UPN", [cards.names(own, cards.upn("x", tag=0x04))]),
        ("SID", [cards.names(own, cards.sid_uri("S-1-5-x"))]),
        ("SID", [cards.names(own), cards.sid_extension("S-1-5-021")]),
    ):
        assert lab.own_entry(card(*extensions)) == DENIED
        assert lab.cause == f"the certificate's {kind} cannot be read"
        assert lab.own_entry(card(*extensions, ca=OTHER_CA, subject="CN=Test 13,C=US")) == "sloppy"


@without("slapd", "389ds")  # They have no objectSid.
def test_a_believed_sid_finds_its_entry_and_rules_out_any_other(lab):
    if lab.directory.kind == "samba":
        sid = lab.directory.sid(f"uid=upn,{BASE}")
    else:
        sid = "S-1-5-21-7"
        binary = "objectSid:: AQIAAAAAAAUVAAAABwAAAA==\n"
        lab.write("people.ldif", lab.directory.ldif.replace("uid: upn\n", f"uid: upn\n{binary}"))
    lab.configure(by("(objectSid={SID})"))
    assert lab.own_entry(card(cards.sid_extension(sid))) == "upn"
    assert lab.own_entry(card(cards.names(cards.sid_uri(sid)))) == "upn"
    assert lab.own_entry(card(cards.sid_extension(sid), ca=OTHER_CA)) is None
    assert lab.own_entry(card(cards.sid_extension(f"{sid}0"))) is None
    lab.configure(by("(eduPersonPrincipalName={UPN})"))
    assert lab.own_entry(card(upn("1001@example.org"), cards.sid_extension(sid))) == "upn"
    assert lab.own_entry(card(upn("1001@example.org"), cards.sid_extension(f"{sid}0"))) is None
    assert "SID" in lab.cause


def test_a_part_of_a_cn_must_match_the_whole_pattern(lab):
    extract = "extract = { CN = '.*\\.(?P<edipi>[0-9]{10})' }"
    lab.configure(by("(employeeNumber={edipi})", f'suffix = "OU=PKI,C=US"\n{extract}'))
    name = "CN=ONE.TEST.A.1000000001"
    assert lab.find(f"{name},OU=PKI,C=US") == lab.find(f"{name},OU=Army,OU=PKI,C=US") == "edipi"
    for other in (f"{name}0", f"{name}.x", "CN=1000000001", f"{name},CN=x", f"{name}+CN=x"):
        assert lab.find(f"{other},OU=PKI,C=US") is None
    assert lab.find(f"{name},OU=Other,C=US") is None


def test_a_published_certificate_names_its_entry(lab):
    lab.configure(PUBLISHED)
    assert lab.own_entry(CURRENT) == lab.find("/C=us/CN=CURRENT") == "current"
    assert lab.own_entry(card(subject="CN=Current,C=US", private=CURRENT.key)) is None
    assert lab.find("CN=Old,C=US") is lab.find("CN=Encrypting,C=US") is None
    assert lab.own_entry(SHARED) is lab.find("CN=Shared,C=US") is None
    assert lab.cause.startswith("several entries")
    lab.write("trust/ca.crl", pki.crl(CA, CURRENT))
    assert lab.find("CN=Current,C=US") is None
    assert "revoked" in lab.cause


def test_an_empty_subject_goes_by_its_own_fingerprint(lab):
    lab.configure(PUBLISHED + by("(eduPersonPrincipalName={UPN})"))
    holder = nameless("1001@example.org")
    assert lab.own_entry(holder, fingerprint(holder)) == "upn"
    assert lab.own_entry(holder, fingerprint(EMPTY)) == DENIED
    assert lab.own_entry(EMPTY, fingerprint(EMPTY)) == lab.find(fingerprint(EMPTY)) == "current"
    assert lab.find(fingerprint(holder)) is None
    assert (
        lab.own_entry(
            card(
                subject=x509.Name(
                    [
                        x509.NameAttribute(
                            x509.NameOID.DN_QUALIFIER, fingerprint(EMPTY).partition("=")[2]
                        )
                    ]
                )
            ),
            fingerprint(EMPTY),
        )
        is None
    )
    bare = card(subject=x509.Name([]))
    assert lab.own_entry(bare, fingerprint(bare)) == DENIED


@without("slapd", "389ds", "samba")  # The directory has no part in this.
def test_the_client_and_the_verifier_take_an_empty_subject(lab):
    lab.configure(PUBLISHED + by("(eduPersonPrincipalName={UPN})"))
    holder, metadata = nameless("1001@example.org"), lab.metadata()
    with lab.server():
        with aa.Client(metadata, holder) as client:
            pushed = client.self_query().xml
        with aa.Client(metadata, pki.party("sp"), entity_id=SP) as client:
            assert client.query(EMPTY.certificate).attributes["mail"] == ("current@example.org",)
        stranger = nameless("1001@example.org", ca=OTHER_CA)
        with aa.Client(metadata, stranger) as client, pytest.raises(aa.StatusError):
            client.self_query()
    verifier = aa.Verifier(metadata)
    assertion = verifier.verify(pushed, pem_of(holder.certificate))
    assert assertion.subject == aa.DistinguishedName(fingerprint(holder))
    assert assertion.attributes["mail"] == ("upn@example.org",)
    with pytest.raises(aa.VerificationError, match="not bound"):
        verifier.verify(
            pushed, pem_of(nameless("1001@example.org", private=holder.key).certificate)
        )


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (by("(mail={UPN})", ""), "issuers is required"),
        (by("(|(mail={RFC822})(uid={CN}))"), "suffix"),
        (by("(uid={n})", 'suffix = "C=US"'), "not a part of a DN"),
        (by("(uid={CN})", "suffix = 'C=US'\nextract.OU = '(?P<cn>.*)'"), "is taken"),
        (by("(uid={n})", "suffix = 'C=US'\nextract.CN = '(?P<n>a)\\1'"), "RE2"),
        (f'[[mapping]]\ntype = "attribute"\n{BELIEVED}', "issuers is for"),
    ],
)
def test_an_unsafe_or_unclear_mapping_is_a_fault(tmp_path, cli, toml, message):
    lab = Lab(tmp_path)
    lab.configure(toml)
    result = cli("check", lab.folder)
    assert result.exit_code and message in result.output
