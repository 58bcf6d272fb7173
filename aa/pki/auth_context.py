"""RFC 7773: how a CA authenticated the subject, as a certificate extension."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, cast

from asn1crypto import core
from cryptography import x509

from aa.base import xmltree
from aa.base.errors import InputError
from aa.base.text import excerpt
from aa.base.times import parse_time
from aa.base.xmltree import Element, add, one, optional, text_of
from aa.pki.certificate import Certificate, certificate_of
from aa.pki.der import ASN1_ERRORS
from aa.pki.given import GivenCertificate, given_certificate

EXTENSION = x509.ObjectIdentifier("1.2.752.201.5.1")
SAML_CONTEXT = "http://id.elegnamnden.se/auth-cont/1.0/saci"

_SACI = f"{{{SAML_CONTEXT}}}"
_SAML = "{urn:oasis:names:tc:SAML:2.0:assertion}"
_SKELETON = f'<SAMLAuthContext xmlns="{SAML_CONTEXT}" xmlns:saml="{_SAML[1:-1]}"/>'


class _Context(core.Sequence):  # type: ignore[misc]
    _fields = [("type", core.UTF8String), ("info", core.UTF8String, {"optional": True})]


class _Contexts(core.SequenceOf):  # type: ignore[misc]
    _child_spec = _Context


@dataclass(frozen=True)
class AttributeMapping:
    """The SAML attribute `name` filled the certificate's field `ref`.

    `ref` is an OID, or for a subject alternative name other than otherName its tag number.
    """

    type: Literal["rdn", "san", "sda"]
    ref: str
    name: str
    values: tuple[str, ...] = ()
    friendly_name: str | None = None


@dataclass(frozen=True, kw_only=True)
class AuthContext:
    """One SAML authentication context. Its first three fields are all given, or none is."""

    identity_provider: str | None = None
    instant: datetime | None = None
    class_ref: str | None = None
    assertion_ref: str | None = None
    service_id: str | None = None
    mappings: tuple[AttributeMapping, ...] = ()


@dataclass(frozen=True, slots=True)
class Reading:
    contexts: tuple[AuthContext, ...] = ()
    # Why each other context cannot be used. If the extension is critical, any of them is fatal.
    ignored: tuple[str, ...] = ()
    critical: bool = False


def read_extension(certificate: Certificate) -> Reading:
    extension = certificate.extensions.get(EXTENSION)
    if extension is None:
        return Reading()
    try:
        items = _Contexts.load(extension.value.public_bytes(), strict=True).native
    except ASN1_ERRORS:
        items = []
    contexts, ignored = [], [] if items else ["the extension is malformed"]
    for item in items:
        if item["type"] != SAML_CONTEXT:
            ignored.append(f"the context type {excerpt(item['type'])} is unknown")
        elif item["info"] is not None:
            try:
                contexts.append(_read(xmltree.parse(item["info"].encode())))
            except InputError as error:
                ignored.append(f"a SAML context is malformed: {error}")
    usable = tuple(context for context in contexts if context != AuthContext())
    return Reading(usable, tuple(ignored), extension.critical)


def auth_contexts(certificate: GivenCertificate) -> tuple[AuthContext, ...]:
    """The certificate's usable contexts. InputError means that it has to be rejected."""
    return usable_contexts(certificate_of(given_certificate(certificate)))


def usable_contexts(certificate: Certificate) -> tuple[AuthContext, ...]:
    reading = read_extension(certificate)
    if reading.critical and reading.ignored:
        raise InputError(f"its authentication context is critical, and {reading.ignored[0]}")
    return reading.contexts


def auth_context_extension(contexts: Iterable[AuthContext]) -> x509.UnrecognizedExtension:
    """The extension, for `x509.CertificateBuilder.add_extension`."""
    items = []
    for context in contexts:
        try:
            element = _write(context)
        except ValueError as error:
            raise InputError(f"the context cannot be written: {error}") from None
        _read(element)
        items.append({"type": SAML_CONTEXT, "info": xmltree.serialise(element).decode()})
    if not items:
        raise InputError("the extension needs at least one context")
    return x509.UnrecognizedExtension(EXTENSION, _Contexts(items).dump())


def _required(element: Element, name: str) -> str:
    if value := element.get(name, "").strip():
        return value
    raise InputError(f"{xmltree.local_name(element.tag)} has no {name}")


def _read(root: Element) -> AuthContext:
    if root.tag != _SACI + "SAMLAuthContext":
        raise InputError("its root is not SAMLAuthContext")
    mappings = tuple(map(_mapping, root.iterfind(f"{_SACI}IdAttributes/{_SACI}AttributeMapping")))
    info = optional(root, _SACI + "AuthContextInfo")
    if info is None:
        return AuthContext(mappings=mappings)
    return AuthContext(
        identity_provider=_required(info, "IdentityProvider"),
        instant=parse_time(info.get("AuthenticationInstant"), "AuthenticationInstant"),
        class_ref=_required(info, "AuthnContextClassRef"),
        assertion_ref=info.get("AssertionRef"),
        service_id=info.get("ServiceID"),
        mappings=mappings,
    )


def _mapping(element: Element) -> AttributeMapping:
    kind, ref = element.get("Type"), _required(element, "Ref")
    if kind not in ("rdn", "san", "sda") or ref.strip("0123456789."):
        raise InputError("a mapping needs the Type rdn, san or sda, and a numeric Ref")
    attribute = one(element, _SAML + "Attribute")
    values = (text_of(value).strip() for value in attribute.iterchildren(_SAML + "AttributeValue"))
    return AttributeMapping(
        cast(Literal["rdn", "san", "sda"], kind),
        ref,
        _required(attribute, "Name"),
        tuple(values),
        attribute.get("FriendlyName"),
    )


def _given(**attributes: str | None) -> dict[str, str]:
    return {name: value for name, value in attributes.items() if value is not None}


def _write(context: AuthContext) -> Element:
    root = xmltree.template(_SKELETON)
    info = _given(
        IdentityProvider=context.identity_provider,
        AuthenticationInstant=context.instant.isoformat() if context.instant else None,
        AuthnContextClassRef=context.class_ref,
        AssertionRef=context.assertion_ref,
        ServiceID=context.service_id,
    )
    if info:
        add(root, _SACI + "AuthContextInfo", **info)
    if context.mappings:
        mappings = add(root, _SACI + "IdAttributes")
        for mapping in context.mappings:
            element = add(mappings, _SACI + "AttributeMapping", Type=mapping.type, Ref=mapping.ref)
            names = _given(Name=mapping.name, FriendlyName=mapping.friendly_name)
            attribute = add(element, _SAML + "Attribute", **names)
            for value in mapping.values:
                add(attribute, _SAML + "AttributeValue", value)
    return root
