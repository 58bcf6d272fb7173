"""RFC 4515 filters and {now}, on LDIF and on servers."""

from datetime import timedelta, timezone

import pytest

from aa import InputError
from aa.directory.filters import as_text, parse_filter, parse_template
from aa.site.site import Site
from tests.support import pki
from tests.support.messages import UNKNOWN, USER, query
from tests.support.samba import DOMAIN
from tests.support.slapd import TOP, Slapd, person

NOON = pki.now().replace(minute=30, second=0, microsecond=0)
END = (
    "attributetype ( 1.3.6.1.4.1.32473.2.1 NAME 'end' EQUALITY generalizedTimeMatch "
    "ORDERING generalizedTimeOrderingMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )"
)


def written(seconds, form, hours=0):
    time = (NOON + timedelta(seconds=seconds)).astimezone(timezone(timedelta(hours=hours)))
    return time.strftime(f"%Y%m%d%H{form}")


# Each end, and whether it is still to come.
ENDS = {
    written(0, "%M%SZ"): False,
    written(1, "%M%SZ"): True,
    written(0, "%M%S.5Z"): True,
    written(0, "%M%S,000Z"): False,
    written(-1, "%M%S%z", 5.5): False,
    written(1, "%M%S%z", -8): True,
    written(0, "%MZ"): False,
    written(60, "%MZ"): True,
    "000001010000Z": False,
    "99991231235959Z": True,
}
PEOPLE = person(
    "Smith", ("voPersonCertificateDN", USER), ("sn", "Smith"), ("userPassword", b"\xff\0")
) + "".join(
    person(f"u{n}", ("voPersonCertificateDN", f"CN={n},C=US"), ("end", end))
    for n, end in enumerate(ENDS)
)


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE, options=END) as server:
        yield server


@pytest.fixture(params=["ldif", "slapd"])
def directory(request, lab, slapd):
    lab.write("people.ldif", TOP + PEOPLE)
    return slapd.settings if request.param == "slapd" else "[directory]\n"


def ask(lab, subject=USER):
    return lab.ask(query(subject, at=lab.now)).status


@pytest.mark.parametrize(
    "text",
    [
        r"(&(a=\28\29\2a\5c\00\0a\ffé)(!(b;x~=c))(|(d>=1)(d<=2)(e=*)(f=a*\2a*)(g=)))",
        "(|(a:=b)(a:dn:=b)(a:dn:rule:=b)(:1.2.3:=b)(:dn:1.2.3:=b)(a:dnMatch:=b))",
    ],
)
def test_a_filter_is_written_as_it_was_read(text):
    assert as_text(parse_filter(text)) == text


@pytest.mark.parametrize("text", ["(:=a)", "(:dn:=a)", "(a:b:c:=d)", r"(a=\f)", "(~=a)"])
def test_a_malformed_filter_is_refused(text):
    with pytest.raises(InputError):
        parse_filter(text)


@pytest.mark.parametrize("item", ["a~=", "a>=", "a:dn:=", ":2.5.13.5:=", "a:2.5.13.3:="])
def test_a_template_cannot_rest_on_a_loose_match(item):
    parse_template(f"(&(b={{dn}})({item}{{dn}}))")
    with pytest.raises(InputError, match="every way to match"):
        parse_template(f"({item}{{dn}})")


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        ("(sn~={})", "Smyth", "Jones"),
        ("(ou:dn:={})", "people", "groups"),
        ("(uid:={})", "smith", "jones"),
        ("(uid:caseExactMatch:={})", "Smith", "smith"),
        ("(:caseExactMatch:={})", "Smith", "SMITH"),
        ("(:DN:2.5.13.5:={})", "people", "People"),
    ],
)
def test_a_server_takes_what_the_embedded_directory_refuses(lab, slapd, text, right, wrong):
    for value, status in ((right, "Success"), (wrong, UNKNOWN)):
        lab.configure(f"{slapd.settings}filter = '{text.format(value)}'")
        assert ask(lab) == status
    lab.configure(f"[directory]\nfilter = '{text.format(right)}'")
    with pytest.raises(InputError, match="the embedded directory"):
        Site(lab.folder)


def test_bytes_that_are_not_utf8(lab, directory):
    for value, status in ((r"\ff\00", "Success"), (r"\fe\00", UNKNOWN)):
        lab.configure(f"{directory}filter = '(userPassword={value})'")
        assert ask(lab) == status


def test_now_is_compared_as_a_time(lab, directory):
    lab.now = NOON
    lab.configure(directory + "filter = '(!(end<={now}))'")
    assert {end: ask(lab, f"CN={n},C=US") == "Success" for n, end in enumerate(ENDS)} == ENDS
    lab.configure(directory + "filter = '(end={now})'")
    assert [ask(lab, f"CN={n},C=US") for n in range(4)] == ["Success", UNKNOWN, UNKNOWN, "Success"]


def test_an_end_that_is_no_time_is_no_answer(lab):
    lab.write("people.ldif", person("a", ("voPersonCertificateDN", USER), ("end", "31/12/2001")))
    lab.configure("[directory]\nfilter = '(!(end<={now}))'")
    assert ask(lab) == "Responder"


@pytest.mark.parametrize(("seconds", "later"), [(600, "Success"), (0, UNKNOWN)])
def test_now_does_not_defeat_the_cache(lab, slapd, seconds, later):
    lab.configure(f"{slapd.settings}cache_seconds = {seconds}\nfilter = '(end>={{now}})'")
    lab.now = NOON
    assert [ask(lab, "CN=1,C=US"), ask(lab, "CN=4,C=US")] == ["Success", UNKNOWN]
    lab.now += timedelta(seconds=5)
    assert ask(lab, "CN=1,C=US") == later


def test_now_is_never_compared_with_a_number(lab, samba):
    base = f"OU=Ended,{DOMAIN}"
    samba.add(
        f"dn: {base}\nobjectClass: organizationalUnit\n\n"
        f"dn: CN=ended,{base}\nobjectClass: user\nmail: a@example.org\n"
        "accountExpires: 126000000000000000\n\n"
    )
    lab.now = pki.now() + timedelta(minutes=1)
    for text, status in [
        ("(whenCreated<={now})", "Success"),
        ("(!(accountExpires<={now}))", "Responder"),
        ("(!(PrimaryGroupID>={now}))", "Responder"),
    ]:
        lab.configure(f"{samba.settings(base)}filter = '{text}'\n[[mapping]]\ntype = 'entry'")
        assert ask(lab, f"CN=ended,{base}") == status
    assert "holds numbers" in lab.cause


def test_the_nested_group_filter_alone(lab, samba):
    base = f"OU=Chain,{DOMAIN}"
    group = f"dn: CN={{}},{base}\nobjectClass: group\nmember: CN={{}},{base}\n\n".format
    samba.add(
        f"dn: {base}\nobjectClass: organizationalUnit\n\n"
        + "".join(f"dn: CN=chain-{n},{base}\nobjectClass: user\n\n" for n in "ab")
        + group("grid-inner", "chain-a")
        + group("grid-outer", "grid-inner")
        + group("grid-apart", "chain-b")
    )
    lab.configure(
        f"{samba.settings(base)}[[mapping]]\ntype = 'entry'\n[attributes.isMemberOf.groups]\n"
        f"base = '{base}'\nfilter = '(member:1.2.840.113556.1.4.1941:={{dn}})'"
    )
    released = lab.ask(query(f"CN=chain-a,{base}")).attributes["isMemberOf"]
    assert sorted(released) == ["grid-inner", "grid-outer"]
