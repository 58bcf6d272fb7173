import pytest

from aa import InputError
from aa.site.site import Site
from tests.support.lab import PEOPLE, RELEASED
from tests.support.messages import USER
from tests.support.slapd import BASE, Slapd, line
from tests.support.tools import run, tool

LONG = "é" + "long " * 40 + "@example.org"
LDIFDE = (
    "\r\ndn: CN=User\\, Test,CN=Users,DC=example,DC=org\r\nchangetype: add\r\n"
    "objectClass: user\r\nobjectGUID:: 3q2+7wAAAAAAAAAAAAAAAA==\r\n"
    "MAIL:: \r\n dGVzdDFAZXhh\r\n bXBsZS5vcmc=\r\n"
    f"vopersoncertificatedn: \r\n {USER}\r\n\r\n"
)


@pytest.mark.parametrize("how", ["slapcat", "ldapsearch", "ldapsearch -L", "ldapsearch -LLL"])
def test_openldaps_exports(lab, tmp_path, how):
    with Slapd(tmp_path / "slapd", PEOPLE + line("mail", LONG)) as slapd:
        program, *flags = how.split()
        flags += ["-f", slapd.config] if how == "slapcat" else ["-x", "-H", slapd.url, "-b", BASE]
        lab.write("people.ldif", run(tool(program), *flags).stdout)
    assert lab.ask().attributes == RELEASED | {"mail": ["test1@example.org", LONG]}


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_ldifdes_export(lab, encoding):
    lab.write("people.ldif", LDIFDE.encode(encoding))
    assert lab.ask().attributes == {"mail": ["test1@example.org"]}


def test_a_separator_line_with_stray_spaces_still_separates(lab):
    lab.write("people.ldif", f"version: 1\n{PEOPLE} \t\ndn: uid=other\nmail: other@example.org")
    assert lab.ask().attributes == RELEASED


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("dn: uid=a\nno colon", "not of the form"),
        ("dn: uid=a\nmail:: !!!", "mail is not valid base64"),
        ("dn: uid=a\njpegPhoto:< file:///photo.jpg", "refers to a URL"),
        ("dn: uid=a\nchangetype: delete", "not changes"),
        ("dn: uid=a\ndn: uid=b", "two dn lines"),
        ("mail: stray@example.org", "no dn line"),
        ("dn: nonsense", "malformed DN"),
        (f"dn: UID=Test1, {BASE}", "the same dn"),
        ("search: 2\nresult: 4 Size limit exceeded", "the export is incomplete"),
    ],
)
def test_a_bad_record_is_named_by_its_line(lab, text, problem):
    lab.write("people.ldif", f"{PEOPLE}\n{text}\n")
    with pytest.raises(InputError, match=rf"people\.ldif: the record at line 15: .*{problem}"):
        Site(lab.folder)


def test_a_bad_gridmap_line_is_named(lab):
    lab.configure('[[mapping]]\ntype = "gridmap"\nfile = "grid-mapfile"')
    lab.write("grid-mapfile", '"/CN=a" a\n"/CN=b"\n')
    with pytest.raises(InputError, match='grid-mapfile: line 2: expected "subject" account'):
        Site(lab.folder)
