"""Whether one path is valid by RFC 5280 section 6.1, apart from its signatures and revocation."""

from collections.abc import Container, Sequence
from datetime import datetime

from cryptography import x509

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.pki.certificate import Certificate
from aa.pki.content import check_content
from aa.pki.paths.name_constraints import check_name_constraints
from aa.pki.paths.policies import path_policies
from aa.pki.paths.proxies import is_proxy


def check_path(
    path: Sequence[Certificate],
    proxies: Sequence[Certificate],
    installed: Container[Certificate],
    now: datetime,
) -> frozenset[str]:
    """Validate the path, the anchor's constraints included, and return its valid policies."""
    for certificate in (*proxies, *path):
        _check_time(certificate, certificate in (*proxies, path[0]), now)
    for certificate in (*proxies, *path):
        if certificate in proxies:
            # Anyone can make up proxies, so they bypass the cache.
            check_content.__wrapped__(certificate)
        else:
            check_content(certificate)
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


def _check_ca(ca: Certificate, cas_below: int, installed: bool) -> None:
    constraints = ca.extension(x509.BasicConstraints)
    # 6.1.4 (k): only the operator can say that a certificate of version 1 is a CA's.
    if not (constraints or installed) or not ca.may("key_cert_sign") or is_proxy(ca):
        raise InputError(f"{ca} is not trusted to sign certificates")
    if constraints and constraints.path_length is not None and cas_below > constraints.path_length:
        raise InputError(f"{ca} is not trusted to have so many CAs below it")
