"""Patterns, templates, unions and pairwise identifiers. On LDIF and on slapd."""

import base64
import hashlib
import json

import pytest

from aa import InputError
from aa.policy.pairwise import Pairwise, PairwiseSettings, read_salt
from tests.support.directories import Contract, filled
from tests.support.lab import HOLDER
from tests.support.messages import AUTHORITY, SP, USER, assert_valid, query, self_query
from tests.support.slapd import person

PEOPLE = {
    "one": [
        ("voPersonCertificateDN", USER),
        ("sn", "{uid} <&>"),
        ("givenName", "Test"),
        ("carLicense", "at1-Data"),
        ("title", "grid-users"),
        ("title", "payroll"),
    ],
    "plain": [("title", "grid-barred")],
    "upper": [("title", "GRID-Barred")],
    "spaced": [("title", " grid-barred")],
    "tagged": [("title;lang-sv", "grid-barred")],
    "many": [
        ("sn", "A"),
        ("sn", "B"),
        ("givenName", "C"),
        ("givenName", "D"),
        ("carLicense", "1"),
        ("carLicense", "2"),
    ],
    "blank": [("carLicense", " ")],
    "long": [("description", "a" * 50_000 + "!")],
}
ENTRIES = "".join(
    person(uid, ("voPersonCertificateDN", f"CN={uid},C=US"), *pairs)
    for uid, pairs in PEOPLE.items()
)
HASHED = 'pairwise = { salt_file = "salt" }'
PAIRWISE = f'{{ source = "carLicense", {HASHED} }}'
GRID = '{ source = "title", match = "grid-(.+)", template = "x:{value}" }'
FULL_NAME = '{ template = "{givenName} {sn}" }'
SALT = "0123456789 abcdef"


@pytest.fixture(scope="module", params=["ldif", "slapd"])
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, ENTRIES) as made:
        yield made


@pytest.fixture
def site(directory, tmp_path):
    return Contract(tmp_path / "site", directory)


def define(site, more="", **definitions):
    definitions = {key.replace("_", "-"): text for key, text in definitions.items()}
    site.write("salt", bytes(range(16)))
    site.configure("[attributes]\n" + "".join(f"{k} = {v}\n" for k, v in definitions.items()))
    release = json.dumps(["uid", "mail", *definitions])
    site.write(
        "policy.toml",
        f'[[rule]]\nid = "all"\nrequesters = "*"\nself = true\nrelease = {release}\n{more}',
    )


def got(site, uid, name):
    return site.ask(query(f"CN={uid},C=US")).attributes.get(name)


def test_match_template_and_union(site):
    define(
        site,
        displayName=FULL_NAME,
        ou=f'[{GRID}, {{ values = ["x:users", "all"] }}]',
        l="""{ source = "description", match = '(a+)+' }""",
    )
    assert got(site, "one", "displayName") == ["Test {uid} <&>"]
    assert got(site, "many", "displayName") is got(site, "plain", "displayName") is None
    assert got(site, "plain", "ou") == ["x:barred", "x:users", "all"]
    assert got(site, "one", "ou") == got(site, "upper", "ou") == ["x:users", "all"]
    # A backtracking engine would never finish this.
    assert got(site, "long", "l") is None


def test_no_denial_is_missed(site):
    define(
        site,
        '[[rule]]\nid = "no"\nrequesters = "*"\ndeny = "mail"\n'
        'principal = { ou = ["x:barred", "D B"] }',
        ou=f"[{FULL_NAME}, {GRID}]",
    )
    assert [uid for uid in PEOPLE if got(site, uid, "mail")] == ["one", "blank", "long"]


def test_identifiers_for_services(site):
    define(
        site,
        eduPersonTargetedID=PAIRWISE,
        pairwise_id=PAIRWISE,
        subject_id='{ source = "carLicense", scope = "example.org" }',
    )
    digest = hashlib.sha1(f"{SP}!at1-Data!".encode() + bytes(range(16))).digest()
    answer = site.ask()
    assert_valid(answer.body)
    name = answer.one("//saml:AttributeValue/saml:NameID")
    assert name.text == base64.b64encode(digest).decode()
    assert (name.get("NameQualifier"), name.get("SPNameQualifier")) == (AUTHORITY, SP)
    assert answer.attributes["pairwise-id"] == [base64.b32encode(digest).decode() + "@example.org"]
    assert answer.attributes["subject-id"] == ["at1-Data@example.org"]
    assert name.text not in json.dumps(site.audit)
    assert set(site.ask(self_query(), tls=HOLDER).attributes) == {"uid", "mail", "subject-id"}
    for uid in ("many", "blank", "plain"):
        assert set(site.ask(query(f"CN={uid},C=US")).attributes) == {"uid", "mail"}


def test_a_subject_id_with_a_part_in_doubt_is_withheld(site):
    parts = '{ template = "{givenName}-{sn}@example.org" }, { source = "mail" }'
    define(site, subject_id=f"[{parts}]")
    assert got(site, "plain", "subject-id") == ["plain@example.org"]
    assert got(site, "many", "mail") == ["many@example.org"]
    assert got(site, "many", "subject-id") is None


def test_check_reads_the_new_definitions(site, cli):
    define(site, pairwise_id=PAIRWISE, displayName=FULL_NAME)
    assert "attributes." not in cli("check", site.folder).output
    define(
        site,
        pairwise_id=PAIRWISE.replace("{ s", '{ scope = "example.net", s', 1),
        displayName='{ template = "{givenName} {surnme}" }',
    )
    site.write("salt", SALT + " \n").chmod(0o644)
    output = cli("check", site.folder).output
    assert "salt: anyone can read this secret" in output
    assert "the salt begins or ends with white space" in output
    assert "surnme" in output
    assert "'example.net' is not published" in output


@pytest.mark.parametrize(
    ("key", "text", "problem"),
    [
        ("ou", f'{{ values = "a", template = "{{value}}", {HASHED} }}', "would share"),
        ("ou", f'{{ source = "uid", map = {{ a = "b" }}, {HASHED} }}', "would share"),
        ("subject_id", '{ values = "a", template = "{value}@example.org" }', "no pairwise, values"),
        ("pairwise_id", '{ source = "uid" }', "differ for each"),
        ("pairwise_id", PAIRWISE.replace('"salt"', '"salt", encoding = "base64"'), "base64"),
        (
            "x",
            f'[{PAIRWISE}, {{ name = "urn:oid:1.3.6.1.4.1.5923.1.1.1.10", source = "uid" }}]',
            "differ for each",
        ),
        ("jpegPhoto", PAIRWISE, "it is binary"),
        ("ou", r"{ match = '(a)\1' }", "RE2"),
        ("ou", '{ template = "{sn" }', "braces"),
    ],
)
def test_bad_definitions(lab, key, text, problem):
    define(lab, **{key: text})
    with pytest.raises(InputError, match=problem):
        lab.ask()


def hashed(folder, salt):
    (folder / "salt").write_bytes(salt)
    settings = PairwiseSettings.model_construct(salt_file=folder / "salt")
    return Pairwise(settings, "base64", read_salt(settings)).of(
        "https://sp.example.org/sp", "at1-Data"
    )


def test_shibboleths_own_vector(tmp_path):
    assert hashed(tmp_path, bytes(range(16))) == "Vl6z6K70iLc4AuBoNeb59Dj1rGw="


@pytest.mark.parametrize("salt", [SALT, SALT + " ", SALT + "\t", SALT + "\xa0é"])
def test_a_salt_is_its_text_however_it_was_saved(tmp_path, salt):
    digest = hashlib.sha1(f"https://sp.example.org/sp!at1-Data!{salt}".encode()).digest()
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", *["utf-16-le"] * salt.isascii()):
        for end in ("", "\n", "\r\n  \r\n"):
            assert base64.b64decode(hashed(tmp_path, (salt + end).encode(encoding))) == digest


@pytest.mark.parametrize(
    ("salt", "problem"),
    [
        ("short\n", "16 bytes"),
        ("", "16 bytes"),
        (f"{SALT}\n{SALT}", "one line"),
        (SALT + "é\n", "not UTF-8"),
    ],
)
def test_bad_salts(tmp_path, salt, problem):
    with pytest.raises(InputError, match=problem):
        hashed(tmp_path, salt.encode("latin-1"))
