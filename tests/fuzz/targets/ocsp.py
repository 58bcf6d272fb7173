"""OCSP answers. Each input is read as a whole answer, and as the data that the CA has signed."""

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import ocsp

from aa.base.times import format_time
from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.revocation.ocsp import is_current, read_answer
from aa.pki.revocation.sources import SourceError
from tests.support import cards, pki
from tests.support.ca_server import ocsp_answer

IS_ASN1 = True

CA = pki.ca()
CARD = cards.faulty(pki.issue("CN=a", CA), CA, "serial 5")
NOW = pki.now()
_CA, _CARD = (Certificate(each.der_chain[0]) for each in (CA, CARD))
# The CA has another key in each run, so inputs hold this mark in place of the key's hash.
_MARK = b"the hash of CA's key"
_KEY_HASH = x509.SubjectKeyIdentifier.from_public_key(CA.key.public_key()).digest
_BASIC = bytes.fromhex("06092b0601050507300101")
_ECDSA_WITH_SHA256 = bytes.fromhex("300a06082a8648ce3d040302")


def seeds():
    words = ("good", "revoked", "hold", "unknown")
    answers = [ocsp_answer(CA, CARD, word, NOW, NOW + pki.DAY) for word in words]
    answers += [ocsp_answer(CA, CARD, "good", NOW - pki.DAY, None), _by_delegate()]
    for answer in answers:
        yield answer.replace(_KEY_HASH, _MARK)
        yield ocsp.load_der_ocsp_response(answer).tbs_response_bytes.replace(_KEY_HASH, _MARK)


def _by_delegate():
    use = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.OCSP_SIGNING])
    delegate = pki.issue("CN=OCSP", CA, extensions=[(use, False), (x509.OCSPNoCheck(), False)])
    status = (ocsp.OCSPCertStatus.GOOD, NOW, None, None, None)
    return (
        ocsp.OCSPResponseBuilder()
        .add_response(CARD.certificate, CA.certificate, hashes.SHA1(), *status)
        .responder_id(ocsp.OCSPResponderEncoding.NAME, delegate.certificate)
        .certificates([delegate.certificate])
        .add_extension(x509.OCSPNonce(b"nonce"), False)
        .sign(delegate.key, hashes.SHA256())
        .public_bytes(Encoding.DER)
    )


def signed(data):
    bits = der.encode(0x03, b"\0", CA.key.sign(data, ec.ECDSA(hashes.SHA256())))
    basic = der.encode(0x04, der.encode(0x30, data, _ECDSA_WITH_SHA256, bits))
    return der.encode(0x30, b"\x0a\x01\x00", der.encode(0xA0, der.encode(0x30, _BASIC, basic)))


def check(data):
    data = data.replace(_MARK, _KEY_HASH)
    return any([_is_read(data), _is_read(signed(data))])


def _is_read(encoded):
    try:
        answer = read_answer(encoded, _CARD, _CA, [], NOW)
    except SourceError:
        return False
    is_current(answer, NOW)
    for time in filter(None, (answer.this_update, answer.next_update)):
        format_time(time)
        time.timestamp()
    return True
