"""An LDIF file, read into the embedded directory with its indexes, and searched."""

import base64
import tempfile
from contextlib import suppress
from pathlib import Path

from aa import InputError
from aa.directory.embedded.directory import LdifReader
from aa.directory.entries import Base, Search
from aa.directory.errors import DirectoryError
from aa.directory.filters import parse_filter
from tests.directory.embedded.test_ldif import LDIFDE
from tests.support.lab import HOLDER, PEOPLE

_INDEXES = [
    ("mail", None),
    ("end", None),
    ("objectSid", None),
    ("voPersonCertificateDN", "dn"),
    ("grid", "slash"),
    ("altSecurityIdentities", "altSecurityIdentities"),
    ("userCertificate", "certificate"),
]
_FILTER = parse_filter("(|(mail=*@a)(end<=20300101000000Z)(flags>=2)(uid=test1))")
_SEARCH = Search(Base.written("dc=example,dc=org"), _FILTER, (), 10**6, references=True)
_folder = tempfile.TemporaryDirectory(prefix="aa-fuzz-ldif-")


def seeds():
    for text in (
        PEOPLE,
        LDIFDE,
        "dn: uid=a\nend: 20300101000000.5+0100\nflags: 2\nobjectSid:: AQEAAAAAAAAAAAAA\n",
        "dn: uid=a\ngrid: /C=US/CN=a\naltSecurityIdentities: X509:<I>C=US,CN=CA<S>C=US,CN=a\n",
        "dn: uid=a\naltSecurityIdentities: X509:<I>C=US,CN=CA<SR>0102\nmail;prior: a\n",
        f"dn: uid=a\nuserCertificate;binary:: {base64.b64encode(HOLDER.der_chain[0]).decode()}\n",
        f"version: 1\n\n{PEOPLE}\n# search reference\nref: ldap://127.0.0.1/dc=a%20b??sub\n",
        f"{PEOPLE}\n# refldap://127.0.0.1/dc=a\n\nsearch: 2\nresult: 0 Success\n",
        "dn: uid=a\njpegPhoto:< file:///photo.jpg",
        "dn: uid=a\nchangetype: delete",
    ):
        yield text.encode()
    yield LDIFDE.encode("utf-16")


def check(data):
    path = Path(_folder.name, "people.ldif")
    path.unlink(missing_ok=True)
    path.write_bytes(data)
    try:
        directory = LdifReader(_INDEXES).read(path)
    except InputError:
        return False
    with suppress(DirectoryError):
        directory.search(_SEARCH)
    return True
