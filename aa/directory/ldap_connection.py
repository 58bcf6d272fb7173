"""One connection to one LDAP server, with ldap3's unsafe defaults turned off."""

import math
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ldap3
from ldap3.core.exceptions import LDAPException
from ldap3.utils.conv import escape_bytes

from aa.breaker import ServerFailure
from aa.directory.entries import Entry, Search, TooManyEntries, description
from aa.directory.filters import Compare, Filter, HoldsName, Junction, Pattern
from aa.directory.stored_names import server_filter, server_form
from aa.saml.status import Unavailable

_SIZE_LIMIT_EXCEEDED = 4
_NO_SUCH_ENTRY = (32, 34)  # noSuchObject, invalidDNSyntax
_TRY_ANOTHER_SERVER = (3, 51, 52, 80)  # timeLimitExceeded, busy, unavailable, other


@dataclass(frozen=True)
class Endpoint:
    url: str
    host: str
    port: int
    ldaps: bool
    start_tls: bool
    tls: ssl.SSLContext | None
    timeout: float
    bind_dn: str | None
    password: str | None = field(repr=False)


class _VerifiedTls(ldap3.Tls):  # type: ignore[misc]
    """Leaves the host name check to OpenSSL; ldap3's own cannot match IP addresses."""

    def __init__(self, context: ssl.SSLContext | None) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self._context = context

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        assert self._context is not None
        connection.socket = self._context.wrap_socket(
            connection.socket, server_hostname=connection.server.host
        )


class Connection:
    def __init__(self, endpoint: Endpoint) -> None:
        server = ldap3.Server(
            endpoint.host,
            endpoint.port,
            use_ssl=endpoint.ldaps,
            tls=_VerifiedTls(endpoint.tls),
            get_info=ldap3.NONE,
            connect_timeout=endpoint.timeout,
            allowed_referral_hosts=[],
        )
        self._ldap = ldap3.Connection(
            server,
            user=endpoint.bind_dn,
            # As bytes, the password is sent as it is, without SASLprep.
            password=endpoint.password.encode() if endpoint.password else None,
            auto_referrals=False,
            auto_range=False,
            check_names=False,
            read_only=True,
            receive_timeout=math.ceil(endpoint.timeout),
            return_empty_attributes=False,
        )
        try:
            self._open(endpoint)
        except (LDAPException, OSError) as error:
            self.close()
            raise ServerFailure(error) from None

    def _open(self, endpoint: Endpoint) -> None:
        self._ldap.open(read_server_info=False)
        self._ldap.socket.settimeout(endpoint.timeout)
        if endpoint.start_tls and not self._ldap.start_tls(read_server_info=False):
            raise LDAPException("StartTLS was refused")
        if endpoint.bind_dn and not self._ldap.bind(read_server_info=False):
            raise LDAPException(f"the bind was refused: {self._ldap.result['description']}")

    def close(self) -> None:
        with suppress(OSError, AttributeError):
            self._ldap.socket.close()

    def search(self, search: Search) -> list[Entry]:
        code, entries = self._exchange(search)
        if code == 0:
            return entries
        if code == _SIZE_LIMIT_EXCEEDED:
            raise TooManyEntries(entries)
        if code in _NO_SUCH_ENTRY and not search.subtree:
            return []
        problem = f"the search failed: {ldap3.core.results.RESULT_CODES.get(code, code)}"
        raise ServerFailure(problem) if code in _TRY_ANOTHER_SERVER else Unavailable(problem)

    def _exchange(self, search: Search) -> tuple[int, list[Entry]]:
        try:
            self._ldap.search(
                server_form(search.base) if search.base else "",
                _text(search.filter),
                ldap3.SUBTREE if search.subtree else ldap3.BASE,
                ldap3.DEREF_NEVER,
                attributes=list(search.attributes) or ldap3.NO_ATTRIBUTES,
                size_limit=search.limit,
            )
        except (LDAPException, OSError) as error:
            raise ServerFailure(error) from None
        return self._ldap.result["result"], [
            _entry(item["raw_dn"], item["raw_attributes"].items())
            for item in self._ldap.response
            if item["type"] == "searchResEntry"
        ]


def _entry(dn: bytes, attributes: Any) -> Entry:
    entry = Entry(dn.decode(errors="replace"), {})
    for name, values in attributes:
        # A part of the values could miss the one that a deny rule looks for.
        if ";range=" in name.lower():
            raise Unavailable(f"the directory gave only a part of the values: {name}")
        entry.attributes.setdefault(description(name), []).extend(values or ())
    return entry


def _text(tree: Filter) -> str:
    match tree:
        case Junction(operator, parts):
            return f"({operator}{''.join(map(_text, parts))})"
        case HoldsName():
            return _text(server_filter(tree))
        case Pattern(attribute, pieces):
            return f"({attribute}={'*'.join(escape_bytes(piece.encode()) for piece in pieces)})"
        case Compare(attribute, operator, value):
            operator = operator if operator.endswith("=") else f":{operator}:="
            return f"({attribute}{operator}{escape_bytes(value.encode())})"
