"""Certificates and CRLs that no honest tool makes."""

import random
from contextlib import suppress
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from aa import VerificationError
from aa.pki import der, signatures
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.paths.trust import Trust
from aa.pki.paths.trust_files import TrustFile
from aa.pki.pem import der_of
from aa.pki.revocation.crl.compact import load_crl
from aa.pki.revocation.online import Online
from aa.pki.settings import Demands
from tests.support import pki

NAME = "CN=Root,C=US"
ROOT = pki.ca(NAME)
ALICE = pki.issue("CN=Alice,C=US", ROOT)
IS_CA = (x509.BasicConstraints(True, None), True)
OTHER = x509.DirectoryName(x509.Name.from_rfc4514_string("CN=Other"))
URL = x509.UniformResourceIdentifier("http://crl.example.org/")
DER = Encoding.DER
OFFLINE = Online.open(Path("unused"), crls=False, ocsp=False, writable=False)


def judge(*chain, crls=(), required=False):
    folder = TrustFile((Certificate(der_of(ROOT.certificate)),), crls=tuple(map(load_crl, crls)))
    encoded = [c if isinstance(c, bytes) else der_of(c.certificate) for c in chain]
    return Trust([folder], lambda _: Demands(required, False), OFFLINE).judge(encoded, pki.now())


def verdict(*chain, **options):
    try:
        return judge(*chain, **options).cause or "valid"
    except VerificationError as error:
        return str(error)


def altered(credential, change):
    """Signed anew by the root, after a change to the list of its encoded fields."""
    signed, algorithm, _ = der.members(der_of(credential.certificate))
    body = der.encode(0x30, *change([field.whole for field in der.members(signed.whole)]))
    signature = ROOT.key.sign(body, ec.ECDSA(hashes.SHA256()))
    return der.encode(0x30, body, algorithm.whole, der.encode(0x03, b"\0", signature))


def raw(oid, value):
    return x509.UnrecognizedExtension(x509.ObjectIdentifier(oid), value), False


def test_a_presented_certificate_of_version_1_is_no_ca():
    link = pki.ca(NAME, ROOT)
    user = pki.issue("CN=Bob", link)
    assert verdict(user, altered(link, list)) == "valid"
    assert "not trusted to sign" in verdict(user, altered(link, lambda fields: fields[1:-1]))


@pytest.mark.parametrize(
    "change",
    [
        lambda f: [b"\xa0\x03\x02\x01\x07", *f[1:]],
        lambda f: [*f[:-1], b"\xa1" + f[-1][1:]],
        lambda f: [*f[:-1], der.encode(0xA3, b"\x30\x00", der.items(f[-1])[0].content)],
        lambda f: [*f[:-1], bytes.fromhex("a30e300c300a06022a03040100040101")],
    ],
    ids=["version", "tag of the extensions", "two lists of extensions", "two values"],
)
def test_what_could_be_read_in_two_ways_is_refused(change):
    user = pki.issue("CN=Bob", ROOT, extensions=[pki.key_usage("digital_signature")])
    assert verdict(altered(user, list)) == "valid"
    assert "read" in verdict(altered(user, change))


@pytest.mark.parametrize(
    ("tag", "base", "bound", "expected"),
    [
        (0xA0, b"example.org", b"", "valid"),
        (0xA0, b"example.org", b"\x81\x01\x00", "cannot be compared"),
        (0xA0, b"example.org", b"\x80\x01\x05", "cannot be compared"),
        (0xA1, b"example.net.", b"", "valid"),
        (0xA1, b"example.org.", b"", "outside"),
    ],
)
def test_no_part_of_a_name_constraint_is_passed_over(tag, base, bound, expected):
    value = der.encode(0x30, der.encode(tag, der.encode(0x30, der.encode(0x82, base), bound)))
    sub = pki.ca("CN=Sub", ROOT, extensions=[IS_CA, raw("2.5.29.30", value)])
    names = x509.SubjectAlternativeName([x509.DNSName("a.example.org.")])
    assert expected in verdict(pki.issue("CN=Bob", sub, extensions=[(names, False)]), sub)


@pytest.mark.parametrize(
    ("uses", "expected"), [([pki.key_usage("crl_sign")], "valid"), ([], "key")]
)
def test_an_end_entity_signs_crls_only_if_it_was_given_that_use(uses, expected):
    signer = pki.issue(NAME, ROOT, extensions=uses)
    assert expected in verdict(ALICE, signer, crls=[pki.crl(signer, encoding=DER)])


@pytest.mark.parametrize(("indirect", "expected"), [(True, "valid"), (False, "understood")])
def test_only_an_indirect_crl_can_give_its_entries_to_another_issuer(indirect, expected):
    start = pki.now() - pki.DAY
    first = x509.RevokedCertificateBuilder(1, start)
    entries = [
        first.add_extension(x509.CertificateIssuer([OTHER]), True).build(),
        x509.RevokedCertificateBuilder(ALICE.certificate.serial_number, start).build(),
    ]
    scope = x509.IssuingDistributionPoint(None, None, not indirect, False, None, indirect, False)
    builder = x509.CertificateRevocationListBuilder(
        ROOT.certificate.subject, start, start + 9 * pki.DAY, revoked_certificates=entries
    )
    crl = builder.add_extension(scope, True).sign(ROOT.key, hashes.SHA256())
    assert expected in verdict(ALICE, crls=[crl.public_bytes(DER)])


def test_a_strangers_key_checks_no_signature(monkeypatch):
    used, load, stranger = [], signatures._public_key, pki.ca(NAME)
    monkeypatch.setattr(signatures, "_public_key", lambda key: used.append(key) or load(key))
    assert "not trusted" in verdict(
        pki.issue("CN=Bob", stranger), stranger, crls=[pki.crl(ROOT, encoding=DER)]
    )
    assert set(used) == {Certificate(der_of(ROOT.certificate)).key}


def test_a_large_certificate_is_not_remembered_and_a_huge_one_is_refused():
    small, large, huge = (
        der_of(pki.issue("CN=Bob", ROOT, extensions=[raw("1.2.3", bytes(size))]).certificate)
        for size in (9, 9000, 66000)
    )
    assert parse_certificate(small) is parse_certificate(small)
    assert parse_certificate(large) is not parse_certificate(large)
    assert verdict(large) == "valid"
    assert "limit of 65536 bytes" in verdict(huge)


@pytest.mark.parametrize(("count", "expected"), [(1, "valid"), (2, "more than one")])
def test_a_distribution_point_has_one_crl_issuer(count, expected):
    points = x509.CRLDistributionPoints(
        [x509.DistributionPoint([URL], None, None, [OTHER] * count)]
    )
    assert expected in verdict(pki.issue("CN=Bob", ROOT, extensions=[(points, False)]))


def test_no_cause_names_a_subject():
    assert "its issuer" in (cause := verdict(pki.issue("CN=proxy,CN=Alice,C=US", ALICE)))
    assert "Alice" not in cause
    assert "Alice" not in judge(pki.issue("CN=Alice"), required=True).first("unknown")


def test_an_empty_chain_is_refused():
    assert verdict() == "there is no certificate"


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_certificate_raises_nothing_unexpected():
    points = [
        x509.DistributionPoint([URL, OTHER], None, None, [OTHER]),
        x509.DistributionPoint(None, OTHER.value.rdns[0], None, None),
    ]
    extensions = [x509.CRLDistributionPoints(points), x509.SubjectAlternativeName([URL, OTHER])]
    user = pki.issue("CN=Bob", ROOT, extensions=[(e, False) for e in extensions])
    chain = [der_of(c) for c in pki.proxy(user).chain]
    assert verdict(*chain) == "valid"
    chance = random.Random(1)
    for _ in range(1500):
        damaged, which = list(map(bytearray, chain)), chance.randrange(2)
        damaged[which][chance.randrange(len(chain[which]))] ^= chance.choice(
            [1, 2, 4, 8, 15, 16, 128]
        )
        with suppress(VerificationError):
            assert judge(*map(bytes, damaged)).identity is None


def test_a_path_that_was_valid_is_judged_anew_at_each_time_and_for_each_purpose():
    folder = TrustFile((Certificate(der_of(ROOT.certificate)),))
    trust = Trust([folder], lambda _: Demands(False, False), OFFLINE)
    server_only = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH]), False
    chain = pki.issue("CN=host", ROOT, days=(-1, 1), extensions=[server_only]).der_chain
    for days, or_server, valid in ((0, True, 1), (0, False, 0), (2, True, 0), (-2, True, 0)):
        verdict = trust.judge(chain, pki.now() + days * pki.DAY, or_server=or_server)
        assert bool(verdict.identity) == valid
