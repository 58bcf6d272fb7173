"""OCSP messages (RFC 6960): asking about one certificate, and believing only its CA."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asn1crypto import ocsp
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.content import check_content
from aa.pki.pem import without_padding
from aa.pki.revocation.decision import Word
from aa.pki.revocation.sources import EARLY, SourceError
from aa.pki.signatures import Signature, digest_of

_HASHES = ("sha1", "sha256", "sha384", "sha512")
_WORST_FIRST = (Word.REVOKED, Word.HOLD, None, Word.GOOD)
_MAX_CERTIFICATES = 8
_SHA1 = bytes.fromhex("300906052b0e03021a0500")
# certificateHold, and removeFromCRL, which speaks of the end of a hold and so is nothing final.
_ON_HOLD = (b"\x06", b"\x08")
_FIRST_TIME, _LAST_TIME = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


class Answer(NamedTuple):
    # None if the responder does not know the certificate.
    word: Word | None
    this_update: datetime
    # None if there is always newer information, so that the answer must not be kept.
    next_update: datetime | None
    # The certificate that signed it, if that is neither the CA's nor an ocsp_signer.
    delegate: Certificate | None = None


def request(raw_issuer: bytes, key: bytes, serial: int) -> bytes:
    """With SHA-1 and no nonce, as responders with ready-made answers need (RFC 5019)."""
    name_hash, key_hash = _issuer_hashes(raw_issuer, key, "sha1")
    number = serial.to_bytes(max(serial, ~serial).bit_length() // 8 + 1, signed=True)
    hashes = der.encode(0x04, name_hash), der.encode(0x04, key_hash)
    encoded = der.encode(der.SEQUENCE, _SHA1, *hashes, der.encode(0x02, number))
    # By hand, since asn1crypto takes milliseconds for this.
    for _ in ("Request", "requestList", "TBSRequest", "OCSPRequest"):
        encoded = der.encode(der.SEQUENCE, encoded)
    return encoded


def read_answer(
    encoded: bytes,
    certificate: Certificate,
    ca: Certificate,
    configured_signers: Sequence[Certificate],
    now: datetime,
) -> Answer:
    """Whether a delegate has itself been revoked is for the caller to find out."""
    try:
        signed, delegate = _signed_data(encoded, ca, configured_signers, now)
        data = ocsp.ResponseData.load(signed, strict=True)
        ours = [single for single in data["responses"] if _is_about(single, certificate, ca)]
        answers = list(map(_answer, ours))
        if not answers:
            raise SourceError("invalid", "its answer is about another certificate")
        answer = min(answers, key=lambda answer: _WORST_FIRST.index(answer.word))
        # A revocation counts however old the news of it is, and whatever else the answer has.
        if answer.word not in (Word.REVOKED, Word.HOLD):
            if _has_critical_extension(data, ours):
                raise SourceError("invalid", "its answer has a critical extension")
            if not is_current(answer, now):
                raise SourceError(
                    "stale", f"its answer of {format_time(answer.this_update)} is not current"
                )
    except SourceError:
        raise
    except der.ASN1_ERRORS:
        raise SourceError("invalid", "its answer cannot be read") from None
    return answer._replace(delegate=delegate)


def is_current(answer: Answer, now: datetime) -> bool:
    # The sums are on our own time: the responder's may be the first or last that Python has.
    if answer.this_update > now + EARLY:
        return False
    return now < answer.next_update if answer.next_update else now - EARLY < answer.this_update


def _has_critical_extension(data: Any, singles: list[Any]) -> bool:
    lists = [data["response_extensions"], *(single["single_extensions"] for single in singles)]
    return any(extension["critical"].native for listed in lists for extension in listed)


def _answer(single: Any) -> Answer:
    status = single["cert_status"]
    word = Word.GOOD if status.name == "good" else None
    if status.name == "revoked":
        word = (
            Word.HOLD if status.chosen["revocation_reason"].contents in _ON_HOLD else Word.REVOKED
        )
    start, end = single["this_update"].native, single["next_update"].native
    if word in (Word.REVOKED, Word.HOLD):
        return Answer(word, _nearest_in_utc(start), end and _nearest_in_utc(end))
    if start.tzinfo is None or (end and end.tzinfo is None):
        raise ValueError("a time without its zone")
    if start != _nearest_in_utc(start):
        raise ValueError("a time outside the years 1 to 9999")
    return Answer(word, _nearest_in_utc(start), end and _nearest_in_utc(end))


def _nearest_in_utc(time: datetime) -> datetime:
    """A revocation counts even if the responder wrote its local time, or an impossible one."""
    if time.year == 0:  # asn1crypto has a class of its own for this year.
        return _FIRST_TIME
    zoned = time if time.tzinfo else time.replace(tzinfo=UTC)
    return min(max(zoned, _FIRST_TIME), _LAST_TIME).astimezone(UTC)


def _signed_data(
    encoded: bytes, ca: Certificate, configured_signers: Sequence[Certificate], now: datetime
) -> tuple[bytes, Certificate | None]:
    """The data, and the delegate if one signed it (section 4.2.2.2)."""
    response = ocsp.OCSPResponse.load(without_padding(encoded), strict=True)
    if (status := response["response_status"].native) != "successful":
        raise SourceError("invalid", f"it answered {status}")
    if response["response_bytes"]["response_type"].native != "basic_ocsp_response":
        raise ValueError("another type of response")
    data, algorithm, bits, *rest = der.members(response["response_bytes"]["response"].contents)
    signature = Signature(algorithm.whole, bits.content, digest_of(algorithm.whole, data.whole))
    if signature.hash != "md5":
        believed = [ca, *(signer for signer in configured_signers if signer.is_current(now))]
        if any(signature.is_by(signer.key) for signer in believed):
            return data.whole, None
        carried = [item.whole for part in rest for item in der.members(part.content)]
        for candidate in carried[:_MAX_CERTIFICATES]:
            # One that cannot be read signs nothing, but another may be the delegate's.
            with suppress(InputError):
                responder = Certificate(candidate)
                if _is_delegate(responder, ca, now) and signature.is_by(responder.key):
                    return data.whole, responder
    raise SourceError(
        "invalid",
        "its answer is signed neither by the CA nor by its delegate or current ocsp_signer",
    )


def _is_delegate(responder: Certificate, ca: Certificate, now: datetime) -> bool:
    if responder.issuer != ca.subject or not responder.signature.is_by(ca.key):
        return False
    try:
        check_content(responder, x509.OCSPNoCheck.oid)
    except InputError:
        return False
    return (
        ExtendedKeyUsageOID.OCSP_SIGNING in (responder.extension(x509.ExtendedKeyUsage) or ())
        and (responder.may("digital_signature") or responder.may("content_commitment"))
        and responder.signature.hash not in ("md5", "sha1")
        and responder.is_current(now)
    )


def _is_about(single: Any, certificate: Certificate, ca: Certificate) -> bool:
    named = single["cert_id"]
    name = named["hash_algorithm"]["algorithm"].native
    return (
        named["serial_number"].native == certificate.serial
        and name in _HASHES
        and (named["issuer_name_hash"].native, named["issuer_key_hash"].native)
        == _issuer_hashes(certificate.raw_issuer, ca.key, name)
    )


def _issuer_hashes(raw_issuer: bytes, key: bytes, name: str) -> tuple[bytes, bytes]:
    bits = der.members(key)[1].content[1:]
    return hashlib.new(name, raw_issuer).digest(), hashlib.new(name, bits).digest()
