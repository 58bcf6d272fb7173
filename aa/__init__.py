"""A SAML attribute authority for X.509 subjects, and the library for its requesters.

The names below are the whole public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aa.base.errors import Error, InputError, StatusError, TransportError, VerificationError
    from aa.client.assertion import Assertion
    from aa.client.certificate_owner import certificate_belongs_to
    from aa.client.client import Client
    from aa.client.requested_attributes import requested_by, requester_metadata
    from aa.client.verifier import Verifier
    from aa.pki.auth_context import (
        AttributeMapping,
        AuthContext,
        auth_context_extension,
        auth_contexts,
    )
    from aa.pki.credentials import Credential
    from aa.pki.names.dn import DistinguishedName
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

# Each is imported on first use, so that a command loads only what it needs.
_MODULES = {
    "Assertion": "aa.client.assertion",
    "AttributeMapping": "aa.pki.auth_context",
    "AuthContext": "aa.pki.auth_context",
    "Client": "aa.client.client",
    "Credential": "aa.pki.credentials",
    "DistinguishedName": "aa.pki.names.dn",
    "Error": "aa.base.errors",
    "InputError": "aa.base.errors",
    "RequestedContext": "aa.saml.requested_context",
    "StatusError": "aa.base.errors",
    "TransportError": "aa.base.errors",
    "VerificationError": "aa.base.errors",
    "Verifier": "aa.client.verifier",
    "auth_context_extension": "aa.pki.auth_context",
    "auth_contexts": "aa.pki.auth_context",
    "certificate_belongs_to": "aa.client.certificate_owner",
    "requested_by": "aa.client.requested_attributes",
    "requester_metadata": "aa.client.requested_attributes",
}

if not TYPE_CHECKING:  # To a type checker, this would make every misspelt name valid.

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'aa' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(_MODULES[name]), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
