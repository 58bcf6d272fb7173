"""The names that a CA certificate lets those below it have (RFC 5280 4.2.1.10)."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from asn1crypto import core
from cryptography import x509

from aa.base.errors import InputError
from aa.pki import der
from aa.pki.alternative_names import UPN
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.names.dn import DistinguishedName, rdns_of

_INTERNATIONAL_MAILBOX = x509.ObjectIdentifier("1.3.6.1.5.5.7.8.9")
_HOST_NAME = re.compile(r"[\w-]+(\.[\w-]+)+", re.ASCII)
_MAX_COMPARISONS = 65536

# A name's form, which is its class or the OID of an otherName, and its value.
_Name = tuple[object, Any]


def check_name_constraints(ca: Certificate, certificate: Certificate, *, is_leaf: bool) -> None:
    if ca.extension(x509.NameConstraints) is None:
        return
    try:
        satisfied = _satisfies(ca, certificate, is_leaf)
    except ASN1_ERRORS:
        raise InputError(f"a name cannot be compared with the name constraints of {ca}") from None
    if not satisfied:
        raise InputError(f"a name in the chain is outside the name constraints of {ca}")


def _satisfies(ca: Certificate, certificate: Certificate, is_leaf: bool) -> bool:
    permitted, excluded = _subtrees(ca)
    names = list(_names(certificate, is_leaf))
    if len(names) * (len(permitted) + len(excluded)) > _MAX_COMPARISONS:
        raise ValueError("too many names")
    for form, name in names:
        # A form of name that has no permitted subtree is unrestricted.
        allowed = [_within(form, name, base) for kind, base in permitted if kind == form]
        if allowed and not any(allowed):
            return False
        if any(_within(form, name, base) for kind, base in excluded if kind == form):
            return False
    return True


@lru_cache(maxsize=256)
def _subtrees(ca: Certificate) -> tuple[list[_Name], list[_Name]]:
    constraints = ca.extension(x509.NameConstraints)
    assert constraints is not None
    for subtrees in der.members(ca.raw_extension(constraints.oid) or b""):
        for subtree in der.items(subtrees.content):
            if any(bound.whole != b"\x80\x01\x00" for bound in der.members(subtree.whole)[1:]):
                raise ValueError("a minimum or maximum, which cryptography passes over")
    permitted, excluded = constraints.permitted_subtrees, constraints.excluded_subtrees
    return list(map(_general, permitted or ())), list(map(_general, excluded or ()))


def _names(certificate: Certificate, is_leaf: bool) -> Iterator[_Name]:
    alternative = list(certificate.extension(x509.SubjectAlternativeName) or ())
    yield from map(_general, alternative)
    if certificate.subject is None:
        return
    yield x509.DirectoryName, certificate.subject
    # A service is known by the host name in its CN, unless the CA gave it proper ones.
    by_cn = is_leaf and not any(isinstance(name, x509.DNSName) for name in alternative)
    for kind, value in (pair for rdn in rdns_of(certificate.subject) for pair in rdn):
        if kind == "emailAddress":
            yield x509.RFC822Name, value
        elif kind == "CN" and by_cn and isinstance(value, str) and _HOST_NAME.fullmatch(value):
            yield x509.DNSName, value


def _general(name: x509.GeneralName) -> _Name:
    if isinstance(name, x509.DirectoryName):
        encoded = name.value.public_bytes()
        return x509.DirectoryName, DistinguishedName.from_der(encoded) if name.value else None
    if not isinstance(name, x509.OtherName):
        return type(name), name.value
    if name.type_id == _INTERNATIONAL_MAILBOX:  # RFC 9598 holds it to the e-mail constraints.
        box, _, host = core.load(name.value).native.rpartition("@")
        return x509.RFC822Name, f"{box}@{host.encode('idna').decode()}"
    return name.type_id, core.load(name.value).native if name.type_id == UPN else None


def _within(form: object, name: Any, base: Any) -> bool:
    """Raises ValueError where it cannot tell, so that an exclusion is never missed."""
    if form is x509.DirectoryName:
        return base is None or name.ends_with(base)
    if form is x509.IPAddress:
        return bool(name in base)
    if not (isinstance(name, str) and name.isprintable()):
        raise ValueError("a form that has no rule")
    name, base = name.lower().removesuffix("."), base.lower()
    base = base.removesuffix(".") or base
    if form is x509.DNSName:
        return not base or name == base or name.endswith("." + base.removeprefix("."))
    if form is x509.UniformResourceIdentifier:
        host = (urlsplit(name).hostname or "").removesuffix(".")
    elif base.find("@") > 0:
        return bool(name == base)
    else:
        host = name.rpartition("@")[2] if "@" in name else ""
    if not host:
        raise ValueError("no host")
    base = base.removeprefix("@")
    return bool(host.endswith(base) if base[:1] in ("", ".") else host == base)
