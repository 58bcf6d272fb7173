"""A SAML attribute authority for X.509 subjects, and the library for its requesters.

The names below are the whole public API. Every submodule is internal.
"""

from aa.client.assertion import Assertion
from aa.client.client import Client
from aa.client.verifier import Verifier
from aa.client.wishes import requested_by, requester_metadata
from aa.errors import Error, InputError, StatusError, TransportError, VerificationError
from aa.pki.credentials import Credential
from aa.pki.names import DistinguishedName

__all__ = [
    "Assertion",
    "Client",
    "Credential",
    "DistinguishedName",
    "Error",
    "InputError",
    "StatusError",
    "TransportError",
    "VerificationError",
    "Verifier",
    "requested_by",
    "requester_metadata",
]
