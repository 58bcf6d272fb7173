"""Why a server failed, in plain text that is fit for the audit log."""

import re
import ssl

from ldap3.core.results import RESULT_CODES

from aa.base.circuit_breaker import ServerFailure
from aa.directory import filters
from aa.directory.entries import Search
from aa.directory.filters import Compare, Pattern
from aa.pki.client_tls import turned_away

MAX_CHARACTERS = 300
RAISE_THE_LIMIT = (
    "raise its size limit for the bind "
    "(OpenLDAP: size.prtotal; 389 DS: both nsSizeLimit and nsLookThroughLimit)"
)

_ADMIN_LIMIT_EXCEEDED = 11

# Part of a DN or a filter, or text that is escaped, so that we would not know it again.
_SYNTAX = re.compile(r"[=\\\ufffd]|%[0-9A-Fa-f]{2}")


def result_text(code: int, diagnostic: str, search: Search | None = None) -> str:
    """A server may quote the search, so whatever looks like a part of it is left out."""
    words = "".join(c if c.isprintable() else " " for c in diagnostic[: 4 * MAX_CHARACTERS]).split()
    if search:
        private = _private_words(search)
        words = ["..." if _quotes(word, private) else word for word in words]
    said = re.sub(r"\.\.\.( \.\.\.)+", "...", " ".join(words))[:MAX_CHARACTERS]
    name: str = RESULT_CODES.get(code, f"result {code}")
    text = f"{name}: {said}" if said else name
    if search and code == _ADMIN_LIMIT_EXCEEDED:
        # 389 DS says no more than this when it has looked through too many entries.
        return f"{text}; {RAISE_THE_LIMIT}"
    return text


def _private_words(search: Search) -> set[str]:
    # The base of a subtree is the operator's. A single entry may be the subject's.
    texts = [search.base.text] if search.base and not search.subtree else []
    for leaf in filters.leaves(search.filter):
        if isinstance(leaf, Compare):
            texts.append(leaf.value)
        elif isinstance(leaf, Pattern):
            texts += leaf.pieces
    return set(re.findall(r"\w+", " ".join(texts).casefold()))


def _quotes(word: str, private: set[str]) -> bool:
    return bool(_SYNTAX.search(word) or private.intersection(re.findall(r"\w+", word.casefold())))


def handshake_failure(error: Exception, *, has_certificate: bool) -> ServerFailure:
    """For an error between the start of TLS and the server's first answer."""
    if cause := turned_away(error, has_certificate=has_certificate):
        return ServerFailure(cause, down=False)
    return connection_failure(error)


def connection_failure(error: Exception) -> ServerFailure:
    """ldap3 gives a socket's error as text, inside tuples and lists."""
    text = str(error)
    if "timed out" in text:
        return ServerFailure("timed out")
    if isinstance(error, ssl.SSLCertVerificationError) and hasattr(error, "verify_message"):
        return ServerFailure(
            f"TLS failed: its certificate is not accepted: {error.verify_message}", down=False
        )
    if found := re.search(r"\[SSL: \w+\] ([^(]+)|(EOF occurred in violation of protocol)", text):
        return ServerFailure(f"TLS failed: {(found[1] or found[2]).strip()}", down=False)
    if found := re.search(r"\[Errno -?\d+\] ([\w ]+)", text):
        return ServerFailure(found[1].lower())
    return ServerFailure(text)
