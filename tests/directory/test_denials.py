"""A denial that cannot be ruled out applies, or the query is refused. On LDIF and on slapd."""

import json

import pytest

from aa import InputError
from aa.directory.entries import Base, Entry
from aa.directory.errors import DirectoryError
from aa.directory.ldap.schema import ServerSchema
from aa.site.site import Site
from tests.support.messages import query
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, TOP, Slapd, group, person

STORED = "voPersonCertificateDN"
PARTLY = "ou=partly,dc=example,dc=org"


def member(uid, *pairs):
    return person(uid, (STORED, f"CN={uid},C=US"), *pairs)


ENTRIES = "".join(
    [
        member("free", ("sn", "Free"), ("employeeNumber", "1"), ("memberOf", f"cn=x,{GROUPS}")),
        member("plain", ("sn", "Barred"), ("memberOf", f"cn=barred,{GROUPS}")),
        member("tagged", ("sn;lang-sv", "Barred"), ("memberOf;internal", f"cn=barred,{GROUPS}")),
        member("both", ("sn", "Free"), ("sn;lang-sv", "Listed")),
        member("former", ("sn;prior", "Barred")),
        member("two-part", ("memberOf", f"businessCategory=a+cn=barred,{GROUPS}")),
        member("private", ("memberOf", f"cn=barred\ue000,{GROUPS}")),
        member("latin1", ("userPassword", b"barr\xe9d")),
        member("phone", ("mobile", "+1 555-0100"), ("manager", "CN=Boss, C=US")),
        GROUPS_TOP,
        group(
            "barred",
            ("member", f"uid=plain,{BASE}"),
            ("l", "Listed"),
            ("userPassword", b"barr\xe9d"),
        ),
        group("translated", ("cn;lang-sv", "barred"), ("member", f"uid=tagged,{BASE}")),
        f"dn: {PARTLY}\nobjectClass: organizationalUnit\nou: partly\n\n",
        group("local", ("member", f"uid=plain,{BASE}"), parent=PARTLY),
        f"dn: ou=more,{PARTLY}\nobjectClass: referral\nobjectClass: extensibleObject\nou: more\n"
        f"ref: ldap://127.0.0.1:1/ou=more,{PARTLY}\n\n",
    ]
)


@pytest.fixture(scope="module", params=["ldif", "slapd"])
def directory(request, tmp_path_factory):
    if request.param == "ldif":
        yield f'[directory]\nbase = "{BASE}"\n'
    else:
        with Slapd(tmp_path_factory.mktemp("slapd"), ENTRIES) as slapd:
            yield slapd.settings


def deny(lab, toml, condition="title = 'barred'"):
    lab.write("people.ldif", TOP + ENTRIES)
    lab.configure(toml)
    rule = "[[rule]]\nid = '{}'\nrequesters = '*'\n{}\n".format
    denial = rule("d", f"principal.{condition}\ndeny = 'mail'")
    lab.write("policy.toml", rule("r", "release = ['mail', 'uid', 'sn']") + denial)


def outcome(lab, uid):
    answer = lab.ask(query(f"CN={uid},C=US"))
    if answer.status != "Success":
        return answer.status
    return "released" if "mail" in answer.attributes else "withheld"


def groups(search=None, base=GROUPS, name="cn"):
    table = f"[attributes.title.groups]\nbase = '{base}'\nname = '{name}'\n"
    return table + (f"filter = '{search}'" if search else "")


def source(name):
    return f"[attributes.title]\nsource = '{name}'"


@pytest.mark.parametrize(
    ("definition", "uid", "expected"),
    [
        (source("sn"), "tagged", "withheld"),
        (source("sn"), "former", "released"),
        (source("surname"), "plain", "withheld"),
        (source("2.5.4.4"), "tagged", "withheld"),
        (source("userPassword"), "latin1", "withheld"),
        (source("userPassword") + "\nmap.x = 'barred'", "latin1", "withheld"),
        (groups(), "plain", "withheld"),
        (groups(), "tagged", "withheld"),
        (groups(), "two-part", "withheld"),
        (groups(), "private", "Responder"),
        (groups(), "former", "released"),
        (groups(base="/DC=org/DC=example/OU=groups"), "plain", "withheld"),
        (groups("(member={DN})"), "plain", "withheld"),
        (groups("(member={dn})", name="commonName"), "tagged", "withheld"),
        (groups("(member={dn})", name="description"), "plain", "Responder"),
        (groups("(|(member={dn})(description={employeeNumber}))"), "plain", "withheld"),
        (groups("(&(member={dn})(description={employeeNumber}))"), "plain", "released"),
        (groups("(&(member={dn})(!(description={employeeNumber})))"), "plain", "Responder"),
        (groups("(description={sn})"), "tagged", "Responder"),
        (groups("(l={sn})"), "both", "withheld"),
        (groups("(userPassword={userPassword})"), "latin1", "withheld"),
    ],
)
def test_a_denial_is_not_missed(lab, directory, definition, uid, expected):
    deny(lab, directory + definition)
    assert (outcome(lab, "free"), outcome(lab, uid)) == ("released", expected)


@pytest.mark.parametrize("search", [None, "(member={dn})"])
def test_a_group_base_that_does_not_exist_refuses(lab, directory, search):
    deny(lab, directory + groups(search, base="ou=gruops,dc=example,dc=org"))
    assert {outcome(lab, uid) for uid in ("free", "plain", "former")} == {"Responder"}


@pytest.mark.parametrize("condition", ["mobile = '+1555 01*'", "manager = 'cn=boss , c=us'"])
def test_a_denial_compares_numbers_and_names_as_the_directory_does(lab, directory, condition):
    deny(lab, directory, condition)
    assert (outcome(lab, "free"), outcome(lab, "phone")) == ("released", "withheld")


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ("filter = '(!(sn=x))'\n" + groups("(|(member={dn})(cn={uid}))"), None),
        (groups(), None),
        ("filter = '(|(uid=*)(voPersonStatsu=*))'\n" + groups(), "voPersonStatsu"),
        ("filter = '(!(voPersonStatus=off))'\n" + groups(), "no entry has voPersonStatus"),
        ("filter = '(!(sn={nwo}))'\n" + groups(), "{nwo} is compared as text"),
        ("certificate_attribute = 'userCert'\n" + groups(), "certificate_attribute"),
        (groups(base="ou=gruops,dc=example,dc=org"), "groups.base: ou=gruops"),
        (groups("(member={dn})", base="ou=gruops,dc=example,dc=org"), "groups.base: ou=gruops"),
        (groups("(membr={dn})"), "membr"),
        (groups("(member={nd})"), "{nd}"),
        (groups("(member={dn})", name="cm"), "groups.name"),
        (groups("(&(objectClass=devise)(member={dn}))"), "rule 'd' denies by title"),
        (groups("(member={dn})", base=PARTLY), "holds a referral"),
        (groups("(&(cn={uid})(member:1.2.3:={dn}))"), "1.2.3"),
        (source("employeeType"), "rule 'd' denies by title"),
        (
            groups() + "[[mapping]]\ntype = 'filter'\nsuffix = 'C=US'\n"
            "filter = '(&(uid={CN})(!(lokced=*)))'",
            "lokced",
        ),
    ],
)
def test_check_names_the_mistake(lab, cli, directory, toml, expected):
    deny(lab, directory + toml)
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    assert [expected in text for text in report["faults"] + report["warnings"]] == (
        [True] if expected else []
    ), report


def test_check_finds_a_misspelt_base_of_people(lab, cli, directory):
    deny(lab, directory.replace("ou=people", "ou=poeple"))
    assert "directory.base does not exist" in cli("check", lab.folder).output
    assert outcome(lab, "free") == "Responder"


def test_an_export_of_people_alone_shows_the_group_base_by_member_of(lab):
    deny(lab, groups())
    lab.write("people.ldif", member("free") + member("plain", ("memberOf", f"cn=barred,{GROUPS}")))
    assert (outcome(lab, "free"), outcome(lab, "plain")) == ("released", "withheld")


@pytest.mark.parametrize(("place", "noticed"), [(GROUPS, True), ("dc=example,dc=com", False)])
def test_check_finds_a_reference_that_ldapsearch_exported(lab, cli, place, noticed):
    deny(lab, f"[directory]\nbase = '{BASE}'\n" + groups("(member={dn})"))
    reference = f"# search reference\nref: ldap://127.0.0.1:1/ou=a%20b,{place}??sub\n"
    lab.write("people.ldif", TOP + ENTRIES + reference)
    assert ("holds a referral" in cli("check", lab.folder).output) == noticed


def test_a_flag_that_is_no_number_does_not_count_as_unset(lab):
    enabled = "[directory]\nfilter = '(!(userAccountControl:1.2.840.113556.1.4.803:=2))'"
    deny(lab, enabled)
    people = (member(flags, ("userAccountControl", flags)) for flags in ("512", "0x202"))
    lab.write("people.ldif", "".join(people))
    assert (outcome(lab, "512"), outcome(lab, "0x202")) == ("released", "Responder")


def test_a_placeholder_must_be_able_to_name_an_attribute(lab):
    deny(lab, groups("(member={ dn })"))
    with pytest.raises(InputError, match="neither"):
        Site(lab.folder)


def test_a_name_that_only_the_server_knows_is_placed_by_its_schema_or_refused():
    schema = ServerSchema([b"( 1.2.3 NAME ( 'status' 'state' ) SUP name )"])
    assert schema.as_asked(Entry("", {"status": [b"x"]}), ("State",)).values("state") == [b"x"]
    with pytest.raises(DirectoryError, match="answered with status"):
        ServerSchema().as_asked(Entry("", {"status": [b"x"]}), ("state",))


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("ou=a\u00a0b\\2c  c, dc=x", "ou=a\u00a0b\\2c  c, dc=x"),
        ("/DC=x/OU=a\u00a0b", "OU=a\u00a0b,DC=x"),
        ('OU="a, b"; S=Ohio', "OU=a\\, b,ST=Ohio"),
    ],
)
def test_a_base_is_sent_as_written_if_a_server_can_read_that(written, sent):
    assert Base.written(written).text == sent
