"""What an LDAP server sends in answer to a search, with pages and ranges."""

import io
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import patch

from aa.base.circuit_breaker import ServerFailure
from aa.directory.entries import Base, Search, TooManyEntries, text_of
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.directory.ldap.connection import Connection, Endpoint
from tests.support.ldap_mock import done, entry, item

IS_ASN1 = True

DN = "uid=test1,dc=example,dc=org"
_BASE = Base.written("dc=example,dc=org")
_PLAIN = Search(_BASE, ANYTHING, ("mail",), 2, references=True)
_PAGED = Search(_BASE, ANYTHING, ("mail",), 1000)
_ENDPOINT = Endpoint("ldap://127.0.0.1", "127.0.0.1", 389, False, False, None, 1, None, None)
with patch.object(
    Connection,
    "_open",
    lambda self, *_: setattr(self._ldap, "socket", SimpleNamespace(setblocking=bool)),
):
    _CONNECTION = Connection(_ENDPOINT, _ENDPOINT.host, guard=None)
_CONNECTION._ldap = SimpleNamespace(server=SimpleNamespace(next_message_id=lambda: 1))


def seeds():
    person = entry(
        DN, {"mail": ["a", "b"], "cn;lang-en": ["c"], "objectSid": [b"\1\1" + bytes(10)]}
    )
    ranges = [entry(DN, {"member;range=0-0": ["a"]}), done()]
    ranges += [entry(DN, {"member;range=1-*": ["b"]}), done()]
    for messages in (
        [person, done()],
        [person, done(cookie=b"more"), person, done(cookie=b"")],
        [item(0x73, item(4, "ldap://127.0.0.1/dc=a")), done()],
        ranges * 2,
        [person, done(4)],
        [done(11), done(1, "000004DC: LdapErr: DSID-0C090A5C, data 52e")],
        [person],
    ):
        yield b"".join(item(0x30, item(2, b"\1"), message) for message in messages)
    yield item(0x30, item(2, b"\0"), done(52))


def check(data):
    return any([_is_read(data, _PLAIN), _is_read(data, _PAGED)])


def _is_read(data, search):
    _CONNECTION._socket = SimpleNamespace(send=len, recv=io.BytesIO(data).read)
    _CONNECTION._unread.clear()
    try:
        entries = _CONNECTION.search(search)
    except (DirectoryError, ServerFailure, TooManyEntries):
        return False
    for found in entries:
        with suppress(DirectoryError):
            Base.of(found)
        for attribute in found.attributes:
            for value in found.read(attribute).plain:
                text_of(attribute, value)
    return True
