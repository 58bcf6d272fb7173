"""Certificates as files hold them, and all that is later read from one."""

from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7

from aa import DistinguishedName, InputError
from aa.pki import alternative_names, auth_context, keys, pem
from aa.pki.certificate import parse_certificate
from aa.pki.content import check_content
from aa.pki.given import given_chain
from aa.pki.mapped_attributes import mapped_values
from aa.pki.paths import proxies
from aa.pki.paths.name_constraints import check_name_constraints
from aa.pki.paths.policies import path_policies
from aa.pki.revocation.crl.scope import crl_issuers
from aa.pki.revocation.sources import crl_urls, ocsp_urls, usable
from aa.pki.strict_der import as_x509
from tests.support import ca_server, cards, pki
from tests.support.hierarchies import FORMS, SOME_REASONS, dn
from tests.support.messages import USER

IS_ASN1 = True

SID = "S-1-5-21-1-2-3-500"
NAMES = [form.make(form.names[0]) for form in FORMS.values()]
SUBTREES = [form.make(form.constraints[0]) for form in FORMS.values()]
EXCLUDED = [form.make(form.constraints[-2]) for form in FORMS.values()]
CA = pki.ca(
    extensions=[
        *pki.STRICT_CA,
        (x509.NameConstraints(SUBTREES, EXCLUDED), True),
        (x509.PolicyConstraints(0, 1), True),
        (x509.InhibitAnyPolicy(1), True),
        cards.policies("1.2.3", "2.5.29.32.0"),
        cards.mapping("1.2.3", "1.2.4"),
    ]
)
CARD = pki.issue("CN=x,O=A,C=US", CA, extensions=[cards.names(*NAMES), cards.policies("1.2.4")])
_CA, _CARD = (parse_certificate(each.der_chain[0]) for each in (CA, CARD))


def seeds():
    crl_issuer = [x509.DirectoryName(dn("CN=CRLs"))]
    point = x509.DistributionPoint(None, dn("CN=1").rdns[0], SOME_REASONS, crl_issuer)
    mappings = [
        auth_context.AttributeMapping("rdn", "2.5.4.3", "urn:a"),
        auth_context.AttributeMapping("san", "1", "urn:b"),
        auth_context.AttributeMapping("san", alternative_names.UPN.dotted_string, "urn:c"),
    ]
    extensions = [
        [cards.names(cards.sid_uri(SID)), cards.sid_extension(SID), pki.STRICTLY_ISSUED],
        [ca_server.crl_point("http://127.0.0.1/crl"), ca_server.responder("http://127.0.0.1/")],
        [(x509.CRLDistributionPoints([point]), False), pki.key_usage("digital_signature")],
        [(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.CLIENT_AUTH]), False)],
        [pki.context("urn:class", *mappings), cards.names(*NAMES)],
    ]
    plain = pki.issue(USER, CA)
    credentials = [CA, CARD, pki.proxy(plain), pki.party("sp")]
    credentials += [pki.issue(USER, CA, extensions=listed) for listed in extensions]
    credentials += [cards.faulty(plain, CA, fault) for fault in cards.FAULTS]
    yield from (credential.der_chain[0] for credential in credentials)
    yield pem.pem_of(plain.certificate)
    yield pkcs7.serialize_certificates([plain.certificate], Encoding.DER)
    yield plain.der_chain[0][:100]


def check(data):
    try:
        encoded = given_chain(data)[0]
    except InputError:
        encoded = data
    for read in (keys.key_in, as_x509, DistinguishedName.from_certificate):
        with suppress(InputError):
            read(encoded)
    try:
        certificate = parse_certificate(encoded)
    except InputError:
        return False
    certificate.signature.is_by(_CA.key)
    _CARD.signature.is_by(certificate.key)
    for read in _READERS:
        with suppress(InputError):
            read(certificate)
    return True


def _mapped_values(certificate):
    for context in auth_context.usable_contexts(certificate):
        for mapping in context.mappings:
            mapped_values(certificate, context, mapping)


def _urls(certificate):
    points = crl_urls(certificate.extension(x509.CRLDistributionPoints), certificate.issuer)
    for url in [url for url, _ in points] + ocsp_urls(certificate):
        usable(url)


# Each may refuse the certificate, which must not hide what the next one does.
_READERS = [
    str,
    lambda certificate: (certificate.name, certificate.is_self_issued),
    lambda certificate: (certificate.is_ca, certificate.policies),
    lambda certificate: certificate.why_not_for_authentication(),
    check_content,
    alternative_names.upns,
    alternative_names.mailboxes,
    alternative_names.sids,
    alternative_names.alternative_names,
    _mapped_values,
    _urls,
    crl_issuers,
    lambda certificate: proxies.is_proxy(certificate) and proxies.inherits_identity(certificate),
    lambda certificate: proxies.is_legacy_proxy(certificate, [_CARD]),
    lambda certificate: check_name_constraints(_CA, certificate, is_leaf=True),
    lambda certificate: check_name_constraints(certificate, _CARD, is_leaf=True),
    lambda certificate: path_policies([certificate, _CA]),
    lambda certificate: path_policies([_CARD, certificate, _CA]),
]
