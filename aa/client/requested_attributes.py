"""What a requester asks for: in a query, and in its metadata."""

from collections.abc import Iterable, Mapping

from aa.base.errors import InputError
from aa.base.xmltree import can_carry
from aa.client.metadata_sources import Document, read_document
from aa.pki.given import GivenCertificate, given_chain
from aa.pki.keys import key_in
from aa.pki.pem import ordered_chain
from aa.saml.attribute_names import saml_name
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.descriptors import requester_entity
from aa.saml.metadata.requesters import read_requested_attributes
from aa.saml.uris import BASIC_FORMAT, URI_FORMAT

# Names, or names with the only values wanted.
Attributes = Iterable[str] | Mapping[str, Iterable[str]]


def as_requested(attributes: Attributes) -> tuple[RequestedAttribute, ...]:
    """A standard attribute's LDAP name stands for its SAML name."""
    if not isinstance(attributes, Mapping):
        attributes = dict.fromkeys([attributes] if isinstance(attributes, str) else attributes, ())
    requested = {}
    for given, values in attributes.items():
        name, listed = saml_name(given), (values,) if isinstance(values, str) else tuple(values)
        check_text(name, *listed)
        name_format = URI_FORMAT if ":" in name else BASIC_FORMAT
        requested[name] = RequestedAttribute(name, name_format, listed)
    return tuple(requested.values())


def check_text(*texts: str) -> None:
    # The authority would read a blank value as any value.
    if not all(text.strip() and can_carry(text) for text in texts):
        raise InputError("a name or value is blank, or has a character that XML cannot carry")


def requested_by(metadata: Document, entity_id: str | None = None) -> dict[str, tuple[str, ...]]:
    """The attributes that a service's metadata requests, to pass to `Client.self_query`."""
    services = read_requested_attributes(read_document(metadata))
    if entity_id is None and len(services) == 1:
        [entity_id] = services
    if entity_id not in services:
        raise InputError(f"the service is not among the {len(services)} in the metadata; name one")
    # Asking for nothing would be asking for everything.
    if not services[entity_id]:
        raise InputError(f"the metadata of {entity_id} requests no attributes")
    return {attribute.name: attribute.values for attribute in services[entity_id]}


def requester_metadata(
    entity_id: str,
    certificate: GivenCertificate,
    attributes: Attributes = (),
    *,
    name: str | None = None,
) -> bytes:
    """Metadata for a requester with this certificate, to give to an authority (3.8.2).

    `name` is what people are shown in place of the entity ID.
    """
    check_text(entity_id)
    if name is not None:
        check_text(name)
    der = ordered_chain(given_chain(certificate))[0]
    key_in(der)
    return requester_entity(entity_id, der, as_requested(attributes), name)
