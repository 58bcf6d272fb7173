"""The one place where the lower packages' errors become SAML statuses."""

import logging
import traceback

from aa.base.errors import LimitError, VerificationError
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.pki.tokens.errors import TokenError
from aa.policy.errors import AssuranceNotMet, NoRule, NothingLeft
from aa.requesters.errors import UnknownRequester
from aa.saml.status import (
    ContextNotMet,
    Denied,
    Fault,
    NothingToRelease,
    Refusal,
    Unavailable,
    UnknownPrincipal,
)
from aa.state.errors import StateError

log = logging.getLogger(__name__)

_STATUSES: dict[type[Exception], type[Refusal]] = {
    LimitError: Fault,
    VerificationError: Denied,
    UnknownRequester: Denied,
    NoRule: Denied,
    NoUniqueEntry: UnknownPrincipal,
    AssuranceNotMet: ContextNotMet,
    NothingLeft: NothingToRelease,
    DirectoryError: Unavailable,
    StateError: Unavailable,
    TokenError: Unavailable,
}


def refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status(error)
    # Any other exception is a defect in aa, and refuses the query too.
    # The exception's own text stays out of the log: it may hold values.
    frames = traceback.extract_tb(error.__traceback__)[::-1]
    where = " < ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
    log.error("internal error: %s at %s", type(error).__name__, where)
    return Unavailable(f"internal error: {type(error).__name__}")
