"""Whether a certificate belongs to a user who logged in by SAML (RFC 7773)."""

from collections.abc import Iterable, Mapping

from aa.pki.auth_context import usable_contexts
from aa.pki.certificate import certificate_of
from aa.pki.given import GivenCertificate, given_certificate
from aa.pki.mapped_attributes import identifier_in
from aa.saml.attribute_names import saml_name


def certificate_belongs_to(
    certificate: GivenCertificate,
    attributes: Mapping[str, Iterable[str | bytes] | str],
    *,
    identifier: str,
    identity_provider: str | None = None,
) -> bool:
    """Whether the CA issued it for the very value that the user has for `identifier`.

    That must be an attribute which tells users apart; that names agree would prove nothing.
    Validate the certificate's chain first: this believes its extension.
    """
    name = saml_name(identifier)
    parsed = certificate_of(given_certificate(certificate))
    contexts = [
        context
        for context in usable_contexts(parsed)
        if identity_provider in (None, context.identity_provider)
    ]
    certified = identifier_in(parsed, contexts, name)
    return certified is not None and any(
        certified in ([values] if isinstance(values, str) else values)
        for key, values in attributes.items()
        if saml_name(key) == name
    )
