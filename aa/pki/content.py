"""What every certificate must meet by itself: a strong key, and no unknown critical extension."""

from functools import lru_cache

from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.base.errors import InputError
from aa.pki import auth_context
from aa.pki.certificate import Certificate
from aa.pki.keys import key_bytes, load_key

PROXY_CERT_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")

_UNDERSTOOD = {
    ExtensionOID.BASIC_CONSTRAINTS,
    ExtensionOID.KEY_USAGE,
    ExtensionOID.EXTENDED_KEY_USAGE,
    ExtensionOID.SUBJECT_ALTERNATIVE_NAME,
    ExtensionOID.NAME_CONSTRAINTS,
    ExtensionOID.CERTIFICATE_POLICIES,
    ExtensionOID.POLICY_MAPPINGS,
    ExtensionOID.POLICY_CONSTRAINTS,
    ExtensionOID.INHIBIT_ANY_POLICY,
    ExtensionOID.CRL_DISTRIBUTION_POINTS,
    PROXY_CERT_INFO,
    auth_context.EXTENSION,
}


@lru_cache(maxsize=256)
def check_content(certificate: Certificate, *also_understood: x509.ObjectIdentifier) -> None:
    key_bytes(load_key(certificate.key))
    auth_context.usable_contexts(certificate)
    for oid, extension in certificate.extensions.items():
        if extension.critical and oid not in _UNDERSTOOD and oid not in also_understood:
            raise InputError(f"its critical extension {oid.dotted_string} is not understood")
