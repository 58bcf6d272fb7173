"""RFC 3820 proxy certificates."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from asn1crypto import core
from cryptography.x509.oid import ExtensionOID

from aa.base.errors import InputError
from aa.pki.certificate import Certificate, certificate_of
from aa.pki.content import PROXY_CERT_INFO
from aa.pki.der import ASN1_ERRORS
from aa.pki.names.dn import rdns_of

_INHERIT_ALL = "1.3.6.1.5.5.7.21.1"
_ALTERNATIVE_NAMES = {ExtensionOID.SUBJECT_ALTERNATIVE_NAME, ExtensionOID.ISSUER_ALTERNATIVE_NAME}


class _ProxyPolicy(core.Sequence):  # type: ignore[misc]
    _fields = [
        ("language", core.ObjectIdentifier),
        ("policy", core.OctetString, {"optional": True}),
    ]


class _ProxyCertInfo(core.Sequence):  # type: ignore[misc]
    _fields = [("path_length", core.Integer, {"optional": True}), ("policy", _ProxyPolicy)]


def is_proxy(certificate: Certificate) -> bool:
    return PROXY_CERT_INFO in certificate.extensions


def is_legacy_proxy(certificate: Certificate, others: Iterable[Certificate]) -> bool:
    """From before the RFC: named as a proxy and issued by an end entity, but not marked."""
    return _extends_name(certificate) and any(
        other.subject == certificate.issuer and not other.is_ca for other in others
    )


def owner_certificate(chain: Iterable[bytes]) -> bytes:
    """The end entity's certificate in a chain that may begin with proxies."""
    for certificate in chain:
        if not is_proxy(certificate_of(certificate)):
            return certificate
    raise InputError("the proxy comes without the certificate of its owner")


def inherits_identity(proxy: Certificate) -> bool:
    """False for an independent proxy, and for any restricted one, Globus's "limited" included."""
    policy = _info(proxy)["policy"]
    return policy["language"] == _INHERIT_ALL and policy["policy"] is None


def delegations(leaf: Certificate, others: Sequence[Certificate]) -> list[Certificate]:
    """From `leaf` to the end entity that it stands for, by their names alone."""
    chain = [leaf]
    while is_proxy(chain[-1]):
        issuer = next((c for c in others if c.subject == chain[-1].issuer and c not in chain), None)
        if issuer is None:
            raise InputError("the proxy comes without the certificate of its owner")
        chain.append(issuer)
    return chain


def check_delegations(chain: Sequence[Certificate]) -> None:
    """Section 4.1, from the end entity down, so that only proved keys cost a signature check."""
    for below, (proxy, issuer) in reversed(list(enumerate(pairwise(chain)))):
        if not proxy.signature.is_by(issuer.key):
            raise InputError("a proxy is not signed by its issuer")
        if not _extends_name(proxy):
            raise InputError("proxy subject name violation: it must be its issuer's and one CN")
        if proxy.is_ca or not _ALTERNATIVE_NAMES.isdisjoint(proxy.extensions):
            raise InputError("a proxy must not be a CA, or have alternative names")
        if not inherits_identity(proxy):
            raise InputError("an independent or restricted proxy is not its issuer")
        limit = _info(proxy)["path_length"]
        if limit is not None and below > limit:
            raise InputError("a proxy was delegated further than it allows")


def _extends_name(certificate: Certificate) -> bool:
    subject, issuer = certificate.subject, certificate.issuer
    if subject is None or not subject.ends_with(issuer):
        return False
    added = rdns_of(subject)[: -len(rdns_of(issuer))]
    return [[kind for kind, _ in rdn] for rdn in added] == [["CN"]]


def _info(proxy: Certificate) -> Any:
    try:
        return _ProxyCertInfo.load(proxy.raw_extension(PROXY_CERT_INFO), strict=True).native
    except ASN1_ERRORS:
        raise InputError("a proxy's policy cannot be read") from None
