"""Whether one path is valid by RFC 5280 section 6.1, apart from its signatures and revocation."""

from collections.abc import Container, Sequence
from datetime import datetime
from functools import lru_cache

from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.pki import auth_context
from aa.pki.certificate import Certificate
from aa.pki.keys import key_bytes, load_key
from aa.pki.name_constraints import check_name_constraints
from aa.pki.policies import path_policies
from aa.pki.proxies import PROXY_CERT_INFO, is_proxy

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


def check_path(
    path: Sequence[Certificate],
    proxies: Sequence[Certificate],
    installed: Container[Certificate],
    now: datetime,
) -> frozenset[str]:
    """The policies that it is valid for. An anchor's own constraints hold too."""
    for certificate in (*proxies, *path):
        _check_time(certificate, certificate in (*proxies, path[0]), now)
    for certificate in (*proxies, *path):
        # Anyone can make up a proxy, so those are not remembered.
        (check_content.__wrapped__ if certificate in proxies else check_content)(certificate)
        # A forged signature gains nothing on a CA that the operator installed.
        if certificate.signature.hash in ("md5", "sha1") and certificate not in installed:
            raise InputError(f"it is signed with {certificate.signature.hash.upper()}")
    for depth, ca in enumerate(path[1:], start=1):
        between = [c for c in path[1:depth] if not c.is_self_issued]
        _check_ca(ca, len(between), ca in installed)
        for certificate in (*proxies, path[0], *between):
            check_name_constraints(ca, certificate, is_leaf=certificate is path[0])
    return path_policies(path)


def _check_time(certificate: Certificate, own: bool, now: datetime) -> None:
    if not certificate.is_current(now):
        who = "it" if own else f"the CA {certificate}"
        if now < certificate.not_before:
            raise InputError(f"{who} is not yet valid, until {format_time(certificate.not_before)}")
        raise InputError(f"{who} expired at {format_time(certificate.not_after)}")


@lru_cache(maxsize=256)
def check_content(certificate: Certificate, *also_understood: x509.ObjectIdentifier) -> None:
    key_bytes(load_key(certificate.key))
    auth_context.usable_contexts(certificate)
    for oid, extension in certificate.extensions.items():
        if extension.critical and oid not in _UNDERSTOOD and oid not in also_understood:
            raise InputError(f"its critical extension {oid.dotted_string} is not understood")


def _check_ca(ca: Certificate, cas_below: int, installed: bool) -> None:
    constraints = ca.extension(x509.BasicConstraints)
    # 6.1.4 (k): only the operator can say that a certificate of version 1 is a CA's.
    if not (constraints or installed) or not ca.may("key_cert_sign") or is_proxy(ca):
        raise InputError(f"{ca} is not trusted to sign certificates")
    if constraints and constraints.path_length is not None and cas_below > constraints.path_length:
        raise InputError(f"{ca} is not trusted to have so many CAs below it")
