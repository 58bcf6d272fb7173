"""A service asks by the persistent ID that we gave it."""

import base64
import hashlib
import json

import pytest

from aa import InputError
from aa.diff.comparison import compare
from aa.directory.mapping import indexer
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.directories import Contract, filled, found, on_each_directory, without
from tests.support.identifiers import named
from tests.support.lab import CA, PEOPLE
from tests.support.light_lab import LightLab
from tests.support.messages import AUTHORITY, DENIED, SP, USER, entity, query
from tests.support.page import Page
from tests.support.slapd import BASE, Slapd, person

pytest_generate_tests = on_each_directory

PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
SECOND, UNLISTED, SALT = "urn:second", "urn:unlisted", "5a" * 16
SETTINGS = f"""
[[mapping]]
type = "pairwise"
attribute = "eduPersonTargetedID"
requesters = ["{SP}", "{SECOND}"]

[attributes.eduPersonTargetedID]
source = "title"
pairwise.salt_file = "salt"
"""
EXPIRED = der_of(pki.issue("CN=lapsed", CA, days=(-9, -8)).certificate)
ENTRIES = (
    "".join(person(uid, ("title", uid)) for uid in ("one", "two", "mover", "changer"))
    + person("off", ("title", "off"), ("voPersonStatus", "suspended"))
    + person("twin1", ("title", "twin"))
    + person("twin2", ("title", "twin"))
    + person("lapsed", ("title", "lapsed"), ("userCertificate;binary", EXPIRED))
)


def issued(value, requester=SP, salt=SALT):
    """As Shibboleth's ComputedId does it."""
    return base64.b64encode(hashlib.sha1(f"{requester}!{value}!{salt}".encode()).digest()).decode()


def ask(lab, text, requester=SP, qualifiers=""):
    subject = named(text, PERSISTENT).replace(" Format", f" {qualifiers} Format")
    return found(lab.ask(query(subject=subject, issuer=requester)))


def prepared(lab, settings=SETTINGS):
    lab.write("salt", SALT).chmod(0o600)
    for number, requester in enumerate((SECOND, UNLISTED)):
        lab.write(f"metadata/{number}.xml", entity(requester))
    lab.configure(settings)
    return lab


@pytest.fixture(scope="module")
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, ENTRIES) as directory:
        yield directory


@pytest.fixture
def site(tmp_path, directory):
    return prepared(Contract(tmp_path, directory), 'filter = "(!(voPersonStatus=*))"' + SETTINGS)


def test_unknown_principal_means_that_no_active_account_has_the_id(site):
    right = {"one": "one", "two": "two", "nobody": None, "off": None}
    right |= {"twin": "Responder", "lapsed": DENIED}
    for requester in (SP, SECOND):
        assert {value: ask(site, issued(value, requester), requester) for value in right} == right
    assert ask(site, issued("one").swapcase()) is None


def test_no_other_requesters_id_finds_anybody(site):
    assert (ask(site, issued("one", SECOND)), ask(site, issued("one"), SECOND)) == (None, None)
    assert ask(site, issued("one", UNLISTED), UNLISTED) == DENIED
    own = f'NameQualifier="{AUTHORITY}" SPNameQualifier="{SP}"'
    assert ask(site, issued("one"), qualifiers=own) == "one"
    for foreign in (own.replace(AUTHORITY, "urn:idp"), own.replace(SP, SECOND)):
        assert ask(site, issued("one"), qualifiers=foreign) == DENIED


@without("ldif")
def test_an_index_that_is_behind_closes_no_account(site, directory, monkeypatch):
    monkeypatch.setattr(indexer, "REFRESH_SECONDS", 3600)
    ids = [issued(value) for value in ("mover", "changer")]
    assert [ask(site, text) for text in ids] == ["mover", "changer"]
    directory.rename(f"uid=mover,{BASE}", "cn=moved" if directory.kind == "samba" else "uid=moved")
    directory.replace(f"uid=changer,{BASE}", "title", "changed")
    assert [ask(site, text) for text in ids] == ["Responder"] * 2
    site.authority.site.directory.indexer.refresh()
    assert [ask(site, text) for text in (*ids, issued("changed"))] == ["mover", None, "changer"]
    monkeypatch.setattr(indexer, "lifetime", lambda *_: 0)
    site.authority.site.directory.indexer.refresh()
    assert [ask(site, text) for text in ids] == ["Responder"] * 2


@pytest.mark.parametrize(
    ("options", "source"),
    [
        ("sizelimit 2", "title"),
        ("access to attrs=title by * none\naccess to * by * read", "title"),
        ("access to attrs=title by * search\naccess to * by * read", "title"),
        ("", "titel"),
        ("", "employeeNumber"),
    ],
)
def test_a_server_that_does_not_show_the_source_closes_no_account(tmp_path, options, source):
    lab = LightLab(tmp_path / "site")
    with Slapd(tmp_path / "slapd", ENTRIES, options=options) as slapd:
        prepared(lab, slapd.settings + SETTINGS.replace('"title"', f'"{source}"'))
        assert ask(lab, issued("one")) == "Responder"


@pytest.fixture
def lab(tmp_path):
    lab = prepared(LightLab(tmp_path / "site"), '[[mapping]]\ntype = "attribute"' + SETTINGS)
    lab.write("people.ldif", PEOPLE + "title: one\n")
    released = '["mail", "eduPersonTargetedID"]'
    lab.write("policy.toml", f'[[rule]]\nid = "all"\nrequesters = "*"\nrelease = {released}')
    return lab


def test_the_id_in_an_answer_is_the_one_to_ask_by(lab, cli):
    given = lab.ask().one("//saml:AttributeValue/saml:NameID/text()")
    assert (given, ask(lab, given)) == (issued("one"), "test1")
    flags = ("--requester", SP, "--format", PERSISTENT, "--subject", given, "--json")
    assert json.loads(cli("explain", lab.folder, *flags).stdout)["status"] == "Success"
    assert cli("check", lab.folder).exit_code == 0
    for name in (USER, given):
        assert len(cli("audit", lab.folder, "--subject", name).stdout.splitlines()) == 2
    assert PERSISTENT.encode() in lab.metadata().read_bytes()
    lab.configure()
    lab.write("policy.toml", '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = "mail"')
    assert ask(lab, given) == "Requester/RequestUnsupported"


def test_a_source_that_has_gained_a_value_closes_no_account(lab):
    lab.write("people.ldif", PEOPLE + "title: one\ntitle: more\n\n" + person("a", ("title", "a")))
    assert [ask(lab, issued(value)) for value in ("one", "other")] == ["Responder", None]


def test_a_new_salt_gets_a_new_index_and_the_same_settings_the_same(tmp_path):
    lab = LightLab(tmp_path / "site")
    with Slapd(tmp_path / "slapd", ENTRIES) as slapd:
        prepared(lab, slapd.settings + SETTINGS + "match = '(.+)'")
        for salt in (SALT, SALT[::-1]):
            lab.write("salt", salt)
            with lab.server(workers=2), lab.connect() as wire:
                for used in (SALT, SALT[::-1]):
                    answer = wire.ask(query(subject=named(issued("one", salt=used), PERSISTENT)))
                    assert found(answer) == ("one" if used == salt else None)
            [index] = Site(lab.folder, serving=True).directory.indexes.values()
            assert list(lab.folder.glob("state/directory/*.sqlite")) == [index.path]


def test_the_page_and_diff_know_of_it(lab, tmp_path):
    """The person has a namesake of another CA, so a DN alone does not find them."""
    namesake = person(
        "namesake", ("voPersonCertificateDN", USER), ("voPersonCertificateIssuerDN", "CN=x")
    )
    lab.write("people.ldif", PEOPLE + "title: one\n\n" + namesake)
    told = Page(lab).services
    assert (told[SP]["mail"], "Nothing" in told[UNLISTED]) == (["test1@example.org"], True)
    old = prepared(
        LightLab(tmp_path / "old"), (lab.folder / "aa.toml").read_text().split("[]\n")[1]
    )
    for name in ("people.ldif", "policy.toml"):
        old.write(name, (lab.folder / name).read_bytes())

    def differs():
        difference = compare(Site(old.folder), Site(lab.folder), pki.now(), lambda _: None)
        return bool(difference.changes or difference.not_compared)

    assert not differs()
    old.write("aa.toml", (old.folder / "aa.toml").read_text().replace(f', "{SECOND}"', ""))
    assert differs()


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('attribute = "eduPersonTargetedID"', 'attribute = "mail"', "not defined with pairwise"),
        (f'requesters = ["{SP}", "{SECOND}"]', "", "requesters"),
        (SECOND, "*", "exact entity IDs"),
    ],
)
def test_bad_settings(lab, old, new, problem):
    lab.configure(SETTINGS.replace(old, new))
    with pytest.raises(InputError, match=problem):
        Site(lab.folder)


def test_the_destination_may_be_our_entity_id(lab):
    for destination, status in ((AUTHORITY, "Success"), (f"{AUTHORITY}/x", DENIED)):
        assert lab.ask(query(extra=f'Destination="{destination}"')).status == status


def served(lab, *texts):
    with lab.server(), lab.connect() as wire:
        return [found(wire.ask(query(subject=named(text, PERSISTENT)))) for text in texts]


def by_stored_id(attribute):
    keys = f'formats = "{PERSISTENT}"\nattribute = "{attribute}"'
    return f'\n[[mapping]]\ntype = "identifier"\n{keys}\n'


@pytest.mark.parametrize(
    ("options", "attribute", "right"),
    [
        ("", "voPersonStatus", ["one", None] * 2),
        ("access to attrs=voPersonStatus by * none\naccess to * by * read", "voPersonStatus", None),
        ("", "voPersonStatsu", None),
    ],
)
def test_a_filter_that_the_server_cannot_judge_closes_no_account(
    tmp_path, options, attribute, right
):
    lab = LightLab(tmp_path / "site")
    with Slapd(tmp_path / "slapd", ENTRIES, options=options) as slapd:
        enabled = f'filter = "(!({attribute}=suspended))"'
        prepared(lab, slapd.settings + enabled + by_stored_id("uid") + SETTINGS)
        answers = served(lab, "one", "off", issued("one"), issued("off"))
        assert answers == (right or ["Responder"] * 4)


def test_a_leaver_in_one_mapping_closes_no_account_in_the_next(tmp_path):
    lab = LightLab(tmp_path / "site")
    ids = [("carLicense", issued(value)) for value in ("one", "off", "twin", "nobody")]
    leaver = person("leaver", ("voPersonStatus", "suspended"), *ids)
    with Slapd(tmp_path / "slapd", ENTRIES + leaver) as slapd:
        enabled = 'filter = "(!(voPersonStatus=*))"'
        prepared(lab, slapd.settings + enabled + by_stored_id("carLicense") + SETTINGS)
        assert served(lab, *(text for _, text in ids)) == ["Responder", None, "Responder", None]


@pytest.mark.parametrize("change", ["card", "definition", "requester", "twin"])
def test_diff_names_a_gain_through_the_id(tmp_path, cli, change):
    """The IdP issues the ID, so no rule releases it. No DN finds the person."""
    old, new = (prepared(LightLab(tmp_path / name)) for name in ("old", "new"))
    enabled = 'directory.filter = "(!(voPersonStatus=*))"'
    twin = person("twin", ("title", "one"))
    for lab in (old, new):
        lab.configure(enabled + SETTINGS)
        lab.write("policy.toml", '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = "mail"')
        lab.write("people.ldif", person("one", ("title", "one")) + person("two", ("title", "two")))
    assert cli("diff", old.folder, new.folder).exit_code == 0
    people = (old.folder / "people.ldif").read_text()
    if change == "card":
        card = ("userCertificate;binary", EXPIRED)
        old.write("people.ldif", person("one", ("title", "one"), card) + people.split("\n\n")[1])
    elif change == "definition":
        old.configure(enabled + SETTINGS + "match = '(two)'")
    elif change == "requester":
        old.configure(enabled + SETTINGS.replace(f'"{SP}", ', ""))
    else:
        old.write("people.ldif", people + twin)
    assert (ask(old, issued("one")) != "one", ask(new, issued("one"))) == (True, "one")
    assert cli("diff", old.folder, new.folder).exit_code != 0
    [gain] = compare(Site(old.folder), Site(new.folder), pki.now(), lambda _: None).changes
    assert (gain.gained, f"uid=one,{BASE}" in gain.people) == (True, True)
    assert gain.requesters == ({SP} if change == "requester" else {SP, SECOND})


def test_audit_finds_a_refusal_that_names_only_the_id(lab, cli):
    lab.configure('directory.filter = "(uid=other)"\n[[mapping]]\ntype = "attribute"' + SETTINGS)
    assert [ask(lab, issued(value)) for value in ("one", "other")] == [None, None]
    [shown] = cli("audit", lab.folder, "--subject", USER).stdout.splitlines()
    assert issued("one") in shown


@pytest.mark.parametrize("options", ["", "sizelimit 2"])
def test_audit_says_if_it_cannot_tell_whose_id_it_is(tmp_path, cli, options):
    lab = LightLab(tmp_path / "site")
    with Slapd(tmp_path / "slapd", ENTRIES, options=options) as slapd:
        prepared(lab, slapd.settings + SETTINGS)
        result = cli("audit", lab.folder, "--subject", issued("one"))
        assert ("some may be missed" in result.stderr) == bool(options)
