"""Search filters: read, written back, filled in, encoded for a server and matched in memory."""

from collections import defaultdict
from contextlib import suppress

from aa import InputError
from aa.directory import filters
from aa.directory.embedded.ldif import read_record
from aa.directory.embedded.matching import check_rules, matches
from aa.directory.entries import Search
from aa.directory.errors import DirectoryError
from aa.directory.ldap.ber import search_request
from tests.support import pki
from tests.support.lab import PEOPLE

_ENTRY = read_record(f"{PEOPLE}flags: 514\nend: 20300101000000Z\n".encode())


def seeds():
    for text in (
        r"(&(a=\28\29\2a\5c\00\0a\ffé)(!(b;x~=c))(|(d>=1)(d<=2)(e=*)(f=a*\2a*)(g=)))",
        "(|(a:=b)(a:dn:=b)(a:dn:rule:=b)(:1.2.3:=b)(:dn:1.2.3:=b)(a:dnMatch:=b))",
        f"(&(uid={{UID}})(!(flags:{filters.BIT_AND}:=2))(end>={{now}}))",
        "(|(voPersonCertificateDN={dn})(mail={CN}@{O}))",
        "(|(end=20300101000000.5+0100)(end<=203001010000Z)(mail=t*@*.org))",
        "(voPersonCertificateDN=CN=a,C=US)",
        "(uid=a",
    ):
        yield text.encode()


def check(data):
    text = data.decode(errors="ignore")
    try:
        tree = filters.parse_filter(text)
    except InputError:
        return False
    assert filters.parse_filter(filters.as_text(tree)) == tree
    _use(tree)
    try:
        template = filters.parse_template(text)
    except InputError:
        return True
    list(filters.equality_templates(template))
    filters.without(template, ["CN"])
    with suppress(DirectoryError):
        _use(filters.fill(template, defaultdict(lambda: ["test1", "*)("])))
    return True


def _use(tree):
    tree = filters.at(tree, pki.now())
    search_request(1, Search(None, tree, (), 1))
    try:
        check_rules(tree)
    except InputError:
        return
    with suppress(DirectoryError):
        matches(tree, _ENTRY)
