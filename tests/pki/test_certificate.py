"""The outer fields of a certificate, and what follows from them."""

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa import InputError
from aa.pki import der
from aa.pki.certificate import Certificate
from tests.support import faults, pki
from tests.support.faults import ECDSA, NULL, TRUE, ext, parsed, seq, tlv

ROOT = pki.ca("CN=Root")
CARD = pki.issue("CN=Card", ROOT)


def card(*extensions, **changes):
    return parsed(faults.certificate(CARD, ROOT, *extensions, **changes))


def as_octets(encoded):
    return b"\x04" + encoded[1:]


@pytest.mark.parametrize("field", ["serial", "algorithm", "name", "subject", "key"])
def test_each_field_has_its_own_tag(field):
    assert card().serial == CARD.certificate.serial_number
    with pytest.raises(InputError, match="not a readable"):
        card(**{field: as_octets})


def test_the_signature_is_a_bit_string_and_names_the_algorithm_that_was_signed():
    signed, algorithm, bits = (item.whole for item in der.members(CARD.der_chain[0]))
    key = parsed(ROOT).key
    assert Certificate(seq(signed, algorithm, bits)).signature.is_by(key)
    assert not Certificate(seq(signed, seq(ECDSA, NULL), bits)).signature.is_by(key)
    with pytest.raises(InputError, match="not a readable"):
        Certificate(seq(signed, algorithm, as_octets(bits)))


def test_a_serial_number_has_a_sign():
    assert [card(serial=tlv(2, content)).serial for content in ("00ff", "ff")] == [255, -1]


@pytest.mark.parametrize(
    "extensions",
    [[ext(14, NULL, TRUE)], [ext(15, NULL)], [ext(14, "040101"), ext(14, "040102")]],
    ids=["a critical hint", "no hint", "twice"],
)
def test_only_a_hint_that_is_not_critical_may_be_unreadable(extensions):
    assert card(ext(14, NULL)).extension(x509.SubjectKeyIdentifier) is None
    with pytest.raises(InputError, match="extensions cannot be read"):
        card(*extensions).extension(x509.BasicConstraints)


def test_without_basic_constraints_only_a_bare_self_issued_version_1_is_a_ca():
    own = {"subject": parsed(ROOT).raw_subject}
    assert card(version=b"", **own).is_ca
    assert not card(version=b"").is_ca
    assert not card(**own).is_ca
    assert not card(ext(19, seq()), version=b"", **own).is_ca


@pytest.mark.parametrize("use", ["SERVER_AUTH", "EMAIL_PROTECTION"])
def test_allowing_a_server_certificate_allows_no_other_use(use):
    usage = x509.ExtendedKeyUsage([getattr(ExtendedKeyUsageOID, use)])
    certificate = parsed(pki.issue("CN=Service", ROOT, extensions=[(usage, False)]))
    refusal = certificate.why_not_for_authentication(or_server=True)
    assert (refusal is None) == (use == "SERVER_AUTH")
