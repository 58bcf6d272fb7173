"""CRLs, and what one says about a certificate. Each is taken to be correctly signed."""

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from aa import InputError
from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.pem import objects_in
from aa.pki.revocation.crl.compact import load_crl
from aa.pki.revocation.crl.statements import Signer, crl_statements, why_no_crl_vouches
from aa.pki.revocation.sources import crl_urls, usable
from tests.support import ca_server, cards, pki
from tests.support.hierarchies import SOME_REASONS, dn, scope

IS_ASN1 = True

CA = pki.ca()
CARD = cards.faulty(pki.issue("CN=a", CA), CA, "serial 5")
_CARD = Certificate(CARD.der_chain[0])
_SIGNER = Signer(Certificate(CA.der_chain[0]).key, may_vouch=True)
_BASE = load_crl(pki.crl(CA, number=1, encoding=Encoding.DER))


def seeds():
    relative = x509.IssuingDistributionPoint(
        None, dn("CN=1").rdns[0], False, False, None, True, False
    )
    named = x509.IssuingDistributionPoint(
        [x509.DirectoryName(dn("CN=1"))], None, True, False, None, False, False
    )
    freshest, _ = ca_server.crl_point("http://127.0.0.1/delta", kind=x509.FreshestCRL)
    for options in (
        {},
        {"reason": x509.ReasonFlags.certificate_hold, "number": 2},
        {"reason": x509.ReasonFlags.remove_from_crl, "number": 2, "base": 1},
        {"extensions": [scope("urn:crl:1", users=True, reasons=SOME_REASONS)]},
        {"extensions": [relative, pki.STRICTLY_ISSUED[0]]},
        {"extensions": [named]},
        {"extensions": [freshest]},
    ):
        yield pki.crl(CA, CARD, encoding=Encoding.DER, **options)
        yield pki.crl(CA, encoding=Encoding.DER, **options)
    yield _indirect(relative)
    yield pki.crl(CA, CARD)
    yield CARD.der_chain[0]
    yield der.encode(der.SEQUENCE)


def _indirect(point):
    issuer = x509.CertificateIssuer([x509.DirectoryName(CA.certificate.subject)])
    entry = x509.RevokedCertificateBuilder(5, pki.now()).add_extension(issuer, True).build()
    builder = x509.CertificateRevocationListBuilder(dn("CN=CRLs"), pki.now(), pki.now() + pki.DAY)
    builder = builder.add_revoked_certificate(entry).add_extension(point, True)
    return builder.sign(CA.key, CA.certificate.signature_hash_algorithm).public_bytes(Encoding.DER)


def check(data):
    try:
        crl = load_crl(objects_in(data)[0])
    except InputError:
        return False
    crl.signature.is_by(_SIGNER.key)
    for url, _ in crl_urls(crl.delta_points, crl.issuer):
        usable(url)
    signers = {_BASE: _SIGNER, crl: _SIGNER}
    list(crl_statements(_CARD, signers, pki.now()))
    why_no_crl_vouches(_CARD, signers, pki.now())
    return True
