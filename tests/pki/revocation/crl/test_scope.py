"""Which CRLs can show that a certificate is good, and which can end a hold."""

import inspect

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from aa import InputError
from aa.pki.revocation.crl.compact import load_crl
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.messages import USER
from tests.support.trust import NO_STATUS, REVOKED, statuses, verdict

HOLD, REMOVE = x509.ReasonFlags.certificate_hold, x509.ReasonFlags.remove_from_crl
POINT = [x509.UniformResourceIdentifier("http://crl.example.org/1")]
NAME = "CN=Sub CA,C=US"
SUB = pki.ca(NAME, CA)
UNDER_SUB = pki.chained(pki.issue(USER, SUB), SUB)
STALE, EARLIER, LATER = (-3, -2), (-1, 7), (-0.5, 7)


def scope(**given):
    names = inspect.signature(x509.IssuingDistributionPoint).parameters
    unset = {n: False if "contains" in n or "indirect" in n else None for n in names}
    return [x509.IssuingDistributionPoint(**unset | given)]


USERS = scope(only_contains_user_certs=True)


def is_good(lab, *crls, credential=HOLDER):
    lab.write("trust/all.crl", b"".join(crls))
    return verdict(lab, credential) == "valid"


@pytest.mark.parametrize(
    "wrong",
    [{"number": 5}, {"number": 4}, {"number": None}, {"base": 6}, {"extensions": USERS}],
    ids=["no newer", "older", "unnumbered", "a later base", "another scope"],
)
def test_only_its_own_delta_keeps_a_stale_crl_current(lab, wrong):
    stale, delta = pki.crl(CA, days=STALE, number=5), {"base": 4, "number": 7}
    assert is_good(lab, stale, pki.crl(CA, **delta))
    assert not is_good(lab, stale, pki.crl(CA, **delta | wrong))


@pytest.mark.parametrize(
    "wrong",
    [{"number": 6}, {"days": (-2, 7)}, {"extensions": USERS}, {"base": 6}],
    ids=["no newer", "earlier", "another scope", "a later base"],
)
def test_only_a_later_delta_ends_a_hold(lab, wrong):
    held = pki.crl(CA, number=5) + pki.crl(CA, HOLDER, reason=HOLD, base=5, number=6)
    lifting = {"reason": REMOVE, "base": 5, "number": 7, "days": LATER}
    assert is_good(lab, held, pki.crl(CA, HOLDER, **lifting))
    assert not is_good(lab, held, pki.crl(CA, HOLDER, **lifting | wrong))


@pytest.mark.parametrize(
    "wrong", [{"days": EARLIER}, {"extensions": USERS}], ids=["no later", "another scope"]
)
def test_only_a_later_crl_of_the_same_scope_ends_a_hold(lab, monkeypatch, wrong):
    lab.now = pki.now()
    monkeypatch.setattr(pki, "now", lambda: lab.now)
    held = pki.crl(CA, HOLDER, reason=HOLD, days=EARLIER)
    assert is_good(lab, held, pki.crl(CA, days=LATER))
    assert not is_good(lab, held, pki.crl(CA, **{"days": LATER} | wrong))


def test_remove_from_crl_means_nothing_in_a_complete_crl(lab):
    assert is_good(lab, pki.crl(CA))
    assert not is_good(lab, pki.crl(CA, HOLDER, reason=REMOVE))


def test_a_crl_is_stale_from_the_moment_of_its_next_update(lab, monkeypatch):
    lab.now = pki.now()
    monkeypatch.setattr(pki, "now", lambda: lab.now)
    assert is_good(lab, pki.crl(CA, days=(-1, 0.0001)))
    assert not is_good(lab, pki.crl(CA, days=(-1, 0)))


def test_a_crl_of_end_entities_does_not_cover_a_ca(lab):
    cas = scope(only_contains_ca_certs=True)
    assert is_good(lab, pki.crl(CA, extensions=cas), credential=UNDER_SUB)
    assert not is_good(lab, pki.crl(CA, extensions=USERS), credential=UNDER_SUB)


def pointing(reasons=None, issuer=None):
    named = issuer and [x509.DirectoryName(issuer.certificate.subject)]
    points = x509.CRLDistributionPoints([x509.DistributionPoint(POINT, None, reasons, named)])
    return pki.issue(USER, CA, extensions=[(points, False)])


def test_a_distribution_point_for_some_reasons_covers_no_others(lab):
    crl = pki.crl(CA, extensions=scope(full_name=POINT))
    assert is_good(lab, crl, credential=pointing())
    assert not is_good(lab, crl, credential=pointing(frozenset([HOLD])))


def test_another_issuers_crl_must_say_that_it_is_indirect(lab):
    lab.trust(SUB)
    cas = pki.crl(CA, extensions=scope(only_contains_ca_certs=True))
    for indirect in (True, False):
        crl = pki.crl(SUB, extensions=scope(full_name=POINT, indirect_crl=indirect))
        assert is_good(lab, cas, crl, credential=pointing(issuer=SUB)) == indirect


@pytest.mark.parametrize("signer", ["the root", "a CA that is sent", "an installed CRL signer"])
def test_a_key_of_another_name_does_not_sign_for_a_ca(lab, signer):
    sibling = pki.ca("CN=Sibling", CA)
    delegate = pki.issue("CN=CRL Signer", CA, extensions=[pki.key_usage("crl_sign")])
    lab.trust(delegate)
    key = {"the root": CA, "a CA that is sent": sibling}.get(signer, delegate).key
    chain = pki.chained(UNDER_SUB, sibling)
    assert is_good(lab, pki.crl(SUB), credential=chain)
    assert not is_good(lab, pki.crl(pki.ca(NAME, private=key)), credential=chain)


def test_an_expired_key_of_the_ca_can_revoke_but_not_vouch(lab):
    current, expired = pki.ca(NAME, CA), pki.ca(NAME, CA, days=(-9, -1))
    lab.trust(SUB, current, expired)
    assert is_good(lab, pki.crl(current), credential=UNDER_SUB)
    assert not is_good(lab, pki.crl(expired), credential=UNDER_SUB)
    assert not is_good(lab, pki.crl(current), pki.crl(expired, UNDER_SUB), credential=UNDER_SUB)


def listing_another(extension, critical):
    entry = x509.RevokedCertificateBuilder(0x123456, pki.now()).add_extension(extension, critical)
    times = (pki.now(), pki.now() + pki.DAY)
    builder = x509.CertificateRevocationListBuilder(CA.certificate.subject, *times)
    signed = builder.add_revoked_certificate(entry.build()).sign(CA.key, hashes.SHA256())
    return signed.public_bytes(Encoding.DER)


UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\5\0")


@pytest.mark.parametrize("extension", [UNKNOWN, x509.CertificateIssuer(POINT)])
def test_a_crl_with_an_entry_that_is_not_understood_vouches_for_nobody(lab, extension):
    assert is_good(lab, listing_another(UNKNOWN, False))
    assert not is_good(lab, listing_another(extension, True))


@pytest.mark.parametrize("start", ["04031234 56170d", "02031234 56040d", "02031234 56171d"])
def test_a_crl_with_a_malformed_entry_is_refused(start):
    encoded = listing_another(UNKNOWN, False)
    assert len(load_crl(encoded)) == 1
    with pytest.raises(InputError):
        load_crl(encoded.replace(bytes.fromhex("02031234 56170d"), bytes.fromhex(start)))


def points_named(text):
    """With this DN in each place of a CRL's extensions where we read one."""
    name = x509.Name.from_rfc4514_string(text)
    full = [x509.DirectoryName(name)]
    freshest = x509.FreshestCRL([x509.DistributionPoint(POINT, None, None, full)])
    return [*scope(full_name=full), *scope(relative_name=name.rdns[0]), freshest]


@pytest.mark.parametrize("place", range(3))
def test_a_crl_with_a_name_that_cannot_be_compared_revokes_but_does_not_vouch(lab, place):
    def crl(name, *revoked):
        builder = x509.CertificateRevocationListBuilder(
            CA.certificate.subject, pki.now() - pki.DAY, pki.now() + pki.DAY
        ).add_extension(points_named(name)[place], False)
        for credential in revoked:
            entry = x509.RevokedCertificateBuilder(credential.certificate.serial_number, pki.now())
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(CA.key, hashes.SHA256()).public_bytes(Encoding.DER)

    lab.write("trust/all.crl", crl("CN=\ufffd", HOLDER))
    assert statuses(lab, HOLDER) == REVOKED
    lab.write("trust/all.crl", crl("CN=\ufffd"))
    assert statuses(lab, HOLDER) == NO_STATUS
    assert load_crl(crl("CN=a")).is_understood


def test_an_indirect_crl_covers_only_certificates_that_name_its_issuer(lab):
    """The card has a point of each issuer, and one issuer's CRL names the other's point."""
    lab.trust(SUB)
    own, other = POINT, [x509.UniformResourceIdentifier("http://crl.example.org/2")]
    named = [x509.DirectoryName(SUB.certificate.subject)]
    points = [
        x509.DistributionPoint(own, None, None, None),
        x509.DistributionPoint(other, None, None, named),
    ]
    card = pki.issue(USER, CA, extensions=[(x509.CRLDistributionPoints(points), False)])
    cas = pki.crl(CA, extensions=scope(only_contains_ca_certs=True))
    for point in (other, own):
        crl = pki.crl(SUB, extensions=scope(full_name=point, indirect_crl=True))
        assert is_good(lab, cas, crl, credential=card) == (point is other)


def test_a_partition_with_a_relative_name_covers_only_its_own_certificates(lab):
    one, two = (x509.Name.from_rfc4514_string(f"CN=Part {n}").rdns[0] for n in (1, 2))
    points = x509.CRLDistributionPoints([x509.DistributionPoint(None, one, None, None)])
    card = pki.issue(USER, CA, extensions=[(points, False)])
    assert is_good(lab, pki.crl(CA, extensions=scope(relative_name=one)), credential=card)
    assert not is_good(lab, pki.crl(CA, extensions=scope(relative_name=two)), credential=card)


def test_a_distribution_point_has_at_most_one_crl_issuer(lab):
    names = [x509.DirectoryName(ca.certificate.subject) for ca in (CA, SUB)]
    for named in (names[:1], names):
        points = x509.CRLDistributionPoints([x509.DistributionPoint(POINT, None, None, named)])
        card = pki.issue(USER, CA, extensions=[(points, False)])
        assert is_good(lab, pki.crl(CA), credential=card) == (len(named) == 1)


@pytest.mark.parametrize(
    "name", [POINT[0], x509.DirectoryName(x509.Name.from_rfc4514_string("CN=Alias"))]
)
def test_a_scope_may_name_the_issuers_alternative_name(lab, name):
    other = x509.DNSName("ca.example.org")
    crl = pki.crl(CA, extensions=scope(full_name=[name]))
    for extension, covered in (
        (x509.IssuerAlternativeName([other, name]), True),
        (x509.IssuerAlternativeName([other]), False),
        (x509.SubjectAlternativeName([other, name]), False),
    ):
        holder = pki.issue(USER, CA, extensions=[(extension, False)])
        assert is_good(lab, crl, credential=holder) == covered


def test_a_scope_may_name_any_name_of_the_crl_issuer(lab):
    lab.trust(SUB)
    cas = pki.crl(CA, extensions=scope(only_contains_ca_certs=True))
    crl = pki.crl(SUB, extensions=scope(full_name=POINT, indirect_crl=True))
    for more in (POINT, []):
        named = [x509.DirectoryName(SUB.certificate.subject), *more]
        points = x509.CRLDistributionPoints([x509.DistributionPoint(None, None, None, named)])
        holder = pki.issue(USER, CA, extensions=[(points, False)])
        assert is_good(lab, cas, crl, credential=holder) == bool(more)
