"""Reading authorities from metadata, for the client."""

from dataclasses import dataclass
from datetime import datetime

from aa.base.errors import InputError
from aa.base.xmltree import Element
from aa.pki.keys import KeyBytes
from aa.saml.metadata.entities import (
    TRUE,
    entities_in,
    entity_id_of,
    roles_of,
    signature_algorithms_of,
    valid_until,
)
from aa.saml.metadata.extensions import entity_attribute
from aa.saml.metadata.keys import EncryptionKey, read_keys
from aa.saml.uris import CERTIFICATION, MD, RAC, SOAP_BINDING, X509QRY


@dataclass(frozen=True, slots=True)
class Authority:
    entity_id: str
    valid_until: datetime | None
    location: str
    self_location: str
    signing_keys: tuple[KeyBytes, ...]
    encryption_keys: tuple[EncryptionKey, ...]
    signature_algorithms: tuple[str, ...]
    certified: tuple[str, ...]
    honours_requested_context: bool


def read_authorities(root: Element) -> list[Authority]:
    """The attribute authorities that answer SAML 2.0 over SOAP. A bad one spoils no others."""
    authorities, unreadable = [], set()
    for entity in entities_in(root):
        for role in roles_of(entity, "AttributeAuthorityDescriptor"):
            services = [
                service
                for service in role.iterchildren(MD + "AttributeService")
                if service.get("Binding") == SOAP_BINDING
            ]
            try:
                authorities += [_authority(entity, role, services)] if services else []
            except InputError:
                if entity is root:
                    raise
                unreadable.add(entity.get("entityID", "").strip())
    return [authority for authority in authorities if authority.entity_id not in unreadable]


def _authority(entity: Element, role: Element, services: list[Element]) -> Authority:
    service, own = (
        next((s for s in services if s.get(X509QRY + flag) in TRUE), services[0])
        for flag in ("supportsX509Query", "supportsX509SelfQuery")
    )
    signing, encryption, _ = read_keys([role])
    return Authority(
        entity_id=entity_id_of(entity),
        valid_until=valid_until(role),
        location=service.get("Location", "").strip(),
        self_location=own.get("Location", "").strip(),
        signing_keys=signing,
        encryption_keys=encryption,
        signature_algorithms=signature_algorithms_of(entity, role),
        certified=entity_attribute(entity, CERTIFICATION),
        honours_requested_context=all(
            s.get(RAC + "supportsRequestedACComb") in TRUE for s in (service, own)
        ),
    )
