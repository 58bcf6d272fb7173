"""RFC 3820 proxy certificates."""

from collections.abc import Iterable

from asn1crypto import core
from cryptography import x509

from aa.errors import InputError
from aa.pki.certificates import ASN1_ERRORS, extensions_of

PROXY_CERT_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
_INHERIT_ALL = "1.3.6.1.5.5.7.21.1"


class _ProxyPolicy(core.Sequence):  # type: ignore[misc]
    _fields = [
        ("language", core.ObjectIdentifier),
        ("policy", core.OctetString, {"optional": True}),
    ]


class _ProxyCertInfo(core.Sequence):  # type: ignore[misc]
    _fields = [("path_length", core.Integer, {"optional": True}), ("policy", _ProxyPolicy)]


def is_proxy(certificate: x509.Certificate) -> bool:
    return PROXY_CERT_INFO in extensions_of(certificate)


def owner_certificate(chain: Iterable[x509.Certificate]) -> x509.Certificate:
    """The end entity's certificate in a chain that may begin with proxies."""
    for certificate in chain:
        if not is_proxy(certificate):
            return certificate
    raise InputError("the proxy comes without the certificate of its owner")


def inherits_identity(proxy: x509.Certificate) -> bool:
    """False for an independent proxy, and for any restricted one, Globus's "limited" included."""
    encoded = extensions_of(proxy)[PROXY_CERT_INFO].value.public_bytes()
    try:
        policy = _ProxyCertInfo.load(encoded, strict=True).native["policy"]
    except ASN1_ERRORS:
        raise InputError("a proxy's policy cannot be read") from None
    return policy["language"] == _INHERIT_ALL and policy["policy"] is None
