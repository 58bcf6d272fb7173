"""The values of the SAML attributes that an RFC 7773 context maps into its certificate."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from asn1crypto import core
from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.pki.auth_context import AttributeMapping, AuthContext
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.names.dn import DistinguishedName, rdns_of
from aa.pki.names.types import type_name

_SAN_TAGS: dict[str, type[x509.GeneralName]] = {
    "1": x509.RFC822Name,
    "2": x509.DNSName,
    "4": x509.DirectoryName,
    "6": x509.UniformResourceIdentifier,
    "7": x509.IPAddress,
    "8": x509.RegisteredID,
}


class _DirectoryAttribute(core.Sequence):  # type: ignore[misc]
    _fields = [("type", core.ObjectIdentifier), ("values", core.SetOf, {"spec": core.Any})]


class _DirectoryAttributes(core.SequenceOf):  # type: ignore[misc]
    _child_spec = _DirectoryAttribute


def identifier_in(
    certificate: Certificate, contexts: Iterable[AuthContext], name: str
) -> str | None:
    """The value of the SAML attribute `name`, if the contexts give it exactly one."""
    values = {
        value
        for context in contexts
        for mapping in context.mappings
        if mapping.name == name
        for value in mapped_values(certificate, context, mapping)
    }
    return (values.pop() or None) if len(values) == 1 else None


def mapped_values(
    certificate: Certificate, context: AuthContext, mapping: AttributeMapping
) -> tuple[str, ...]:
    """The mapping's own values, or else the certificate's if there is no doubt which are meant."""
    if mapping.values:
        return mapping.values
    sharing = [m for m in context.mappings if (m.type, m.ref) == (mapping.type, mapping.ref)]
    if len(sharing) == 1:
        with suppress(*ASN1_ERRORS):
            return tuple(_field(certificate, mapping))
    return ()


def _field(certificate: Certificate, mapping: AttributeMapping) -> Iterator[str]:
    if mapping.type == "rdn":
        for rdn in rdns_of(certificate.subject) if certificate.subject else ():
            yield from (v for k, v in rdn if k == type_name(mapping.ref) and isinstance(v, str))
        return
    extensions = certificate.extensions
    if mapping.type == "san":
        names = extensions.get(ExtensionOID.SUBJECT_ALTERNATIVE_NAME)
        if names and isinstance(names.value, x509.SubjectAlternativeName):
            yield from _alternative_names(names.value, mapping.ref)
    elif directory := extensions.get(ExtensionOID.SUBJECT_DIRECTORY_ATTRIBUTES):
        for attribute in _DirectoryAttributes.load(directory.value.public_bytes()):
            if attribute["type"].dotted == mapping.ref:
                yield from (_text(value.dump()) for value in attribute["values"])


def _alternative_names(names: x509.SubjectAlternativeName, ref: str) -> Iterator[str]:
    for name in names:
        if isinstance(name, x509.OtherName):
            if name.type_id.dotted_string == ref:
                yield _text(name.value)
        elif type(name) is _SAN_TAGS.get(ref):
            if isinstance(name.value, x509.Name):
                yield str(DistinguishedName.from_der(name.value.public_bytes()))
            else:
                yield str(getattr(name.value, "dotted_string", name.value))


def _text(der: bytes) -> str:
    """A string, or a time such as a date of birth as it is written."""
    value = core.load(der)
    if not isinstance(value, core.AbstractString):
        raise ValueError("not text")
    return str(value)
