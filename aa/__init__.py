"""A SAML attribute authority for X.509 subjects, and the library for its requesters.

The names below are the whole public API. Every submodule is internal.
"""

from aa.base.errors import Error, InputError, StatusError, TransportError, VerificationError
from aa.client.assertion import Assertion
from aa.client.certificate_owner import certificate_belongs_to
from aa.client.client import Client
from aa.client.requested_attributes import requested_by, requester_metadata
from aa.client.verifier import Verifier
from aa.pki.auth_context import AttributeMapping, AuthContext, auth_context_extension, auth_contexts
from aa.pki.credentials import Credential
from aa.pki.names import DistinguishedName
from aa.saml.requested_context import RequestedContext

__all__ = [
    "Assertion",
    "AttributeMapping",
    "AuthContext",
    "Client",
    "Credential",
    "DistinguishedName",
    "Error",
    "InputError",
    "RequestedContext",
    "StatusError",
    "TransportError",
    "VerificationError",
    "Verifier",
    "auth_context_extension",
    "auth_contexts",
    "certificate_belongs_to",
    "requested_by",
    "requester_metadata",
]
