"""The index and the mappings know when they cannot see."""

import time
from types import SimpleNamespace

import pytest

from aa.directory.entries import Base, Entry
from aa.directory.ldap.schema import ServerSchema
from aa.directory.mapping import indexer
from aa.directory.mapping.sight import Sight
from tests.support.directories import POLICY, found
from tests.support.ldap_mock import MockLdap, done, entry
from tests.support.messages import query
from tests.support.slapd import BASE, Slapd, person

ALT = "altSecurityIdentities"
WINDOWS = f'[[mapping]]\ntype = "attribute"\nattribute = "{ALT}"\n'
BY_UID = '[[mapping]]\ntype = "filter"\nfilter = "(uid={CN})"\nsuffix = "C=US"\n'
FIRST = {
    ALT: WINDOWS,
    "voPersonCertificateDN": '[[mapping]]\ntype = "attribute"\n',
    "title": BY_UID.replace("uid=", "title="),
}
OWNER = person(
    "owner", (ALT, "X509:<S>C=US,CN=x"), ("voPersonCertificateDN", "CN=x,C=US"), ("title", "x")
)
OTHERS = person("x") + person("y")


@pytest.fixture
def lab(lab):
    lab.write("policy.toml", POLICY)
    return lab


def find(lab, cn):
    return found(lab.ask(query(f"CN={cn},C=US")))


@pytest.mark.parametrize("right", ["read", "search", "none"])
def test_a_missing_right_is_no_evidence_of_nobody(lab, tmp_path, right):
    access = f"access to attrs={','.join(FIRST)} by * {right}\naccess to * by * read"
    with Slapd(tmp_path / "slapd", OWNER + OTHERS, options=access) as slapd:
        for first in FIRST.values():
            lab.configure(slapd.settings + first + BY_UID)
            assert find(lab, "x") == ("owner" if right == "read" else "Responder")
            assert right == "read" or "bind" in lab.cause


@pytest.mark.parametrize(
    ("what", "first"),
    [
        *((f'dn.children="{BASE}" attrs={name}', first) for name, first in FIRST.items()),
        ("attrs=host", BY_UID.replace("(uid={CN})", "(&(title={CN})(!(host=a)))")),
    ],
)
def test_a_right_that_comes_or_goes_never_gives_the_other_person(lab, tmp_path, what, first):
    access = f"access to {what} by * none\naccess to * by * read"
    with Slapd(tmp_path / "slapd", OWNER + OTHERS, options=access) as slapd:
        hidden = slapd.config.read_text()

        def restart(config):
            slapd.stop()
            slapd.config.write_text(config)
            slapd.start()

        lab.configure(slapd.settings + first + BY_UID)
        assert find(lab, "x") == "Responder"
        restart(hidden.replace("by * none", "by * read"))
        assert find(lab, "x") == "owner"
        lab.authority.site.directory.indexer.refresh()
        assert find(lab, "y") == "y"
        restart(hidden)
        assert find(lab, "x") in ("Responder", None)


@pytest.mark.parametrize(("right", "expected"), [("read", "x"), ("none", "Responder")])
def test_an_entry_whose_class_is_hidden_is_not_absent(lab, tmp_path, right, expected):
    access = f"access to attrs=objectClass by * {right}\naccess to * by * read"
    by_title = f'[[mapping]]\ntype = "filter"\nfilter = "(title={{UID}})"\nsuffix = "{BASE}"\n'
    with Slapd(tmp_path / "slapd", OWNER + OTHERS, options=access) as slapd:
        lab.configure(slapd.settings + '[[mapping]]\ntype = "entry"\n' + by_title)
        assert found(lab.ask(query(f"uid=x,{BASE}"))) == expected


def test_a_server_that_refuses_unindexed_searches_can_still_show_nobody(lab, tmp_path):
    limit = "sizelimit size.unchecked=2"
    with Slapd(tmp_path / "slapd", OWNER + OTHERS, options=limit) as slapd:
        lab.configure(slapd.settings + BY_UID)
        assert (find(lab, "x"), find(lab, "z")) == ("x", None)


@pytest.mark.parametrize(
    ("spelling", "former", "meanwhile"),
    [("C=US,CN=x", False, "y"), ("C=US,CN=x", True, "y"), ("c = us; cn = x", False, None)],
)
def test_a_name_that_passes_to_another_entry_is_not_nobodys(
    lab, tmp_path, spelling, former, meanwhile
):
    with Slapd(tmp_path / "slapd", OWNER + OTHERS) as slapd:
        lab.configure(slapd.settings + WINDOWS + BY_UID)
        assert find(lab, "x") == "owner"
        changes = [("y", f"add: {ALT}\n{ALT}: X509:<S>{spelling}"), ("owner", f"delete: {ALT}")]
        if former:
            changes.append(("owner", f"add: {ALT};prior\n{ALT};prior: X509:<S>C=US,CN=x"))
        for uid, change in changes:
            slapd.modify(f"dn: uid={uid},{BASE}\nchangetype: modify\n{change}\n")
        assert find(lab, "x") == meanwhile
        lab.authority.site.directory.indexer.refresh()
        assert find(lab, "x") == "y"


def test_the_index_needs_no_timestamps(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(indexer, "REFRESH_SECONDS", 0)
    monkeypatch.setattr(indexer, "PAUSE_PER_CPU_SECOND", 0)
    access = "access to attrs=modifyTimestamp by * none\naccess to * by * read"
    with Slapd(tmp_path / "slapd", OWNER + OTHERS, options=access) as slapd:
        lab.configure(slapd.settings + WINDOWS)
        assert (find(lab, "x"), find(lab, "y")) == ("owner", None)
        values = f"{ALT}: X509:<S>c=us;cn=x\n{ALT}: X509:<S>c=us;cn=y\n"
        slapd.modify(f"dn: uid=y,{BASE}\nchangetype: modify\nadd: {ALT}\n{values}")
        assert (find(lab, "y"), find(lab, "x")) == ("y", None)
        slapd.modify(f"dn: uid=y,{BASE}\nchangetype: delete\n")
        assert (find(lab, "y"), find(lab, "x")) == (None, "owner")


def test_one_servers_index_counts_for_another_until_the_next_pass(lab, tmp_path):
    owner = person("owner", (ALT, "X509:<S>c = us; cn = x"))
    with Slapd(tmp_path / "a", OTHERS) as behind, Slapd(tmp_path / "b", OTHERS + owner) as ahead:
        urls = f'[directory]\nurl = ["{behind.url}", "{ahead.url}"]\nbase = "{BASE}"\n'
        lab.configure(urls + WINDOWS + BY_UID)
        assert find(lab, "x") == "x"
        behind.stop()
        assert find(lab, "y") == "y"
        lab.authority.site.directory.indexer.refresh()
        assert (find(lab, "x"), find(lab, "y")) == ("owner", "y")


def test_a_list_that_is_slower_than_a_query_may_be_still_ends(lab):
    def answer(base, asked):
        if asked == [ALT]:
            time.sleep(0.6)
        return [entry(base, {ALT: ["X509:<S>C=US,CN=x"]} if ALT in asked else {}), done()]

    with MockLdap(answer) as server:
        settings = f'[directory]\nurl = "{server.url}"\nbase = "{BASE}"\ntimeout_seconds = 0.3\n'
        lab.configure(settings + WINDOWS)
        assert list(lab.authority.site.directory.indexer.refresh().sizes.values()) == [1]


@pytest.mark.parametrize(
    ("stored", "asked"),
    [
        ("C=US,CN=x OID.0.9.2342.19200300.100.1.1=1", "CN=x+UID=1,C=US"),
        ("C=US,CN=x SERIALNUMBER=1", "CN=x+serialNumber=1,C=US"),
    ],
)
def test_past_the_servers_size_limit_an_odd_spelling_is_not_nobody(lab, tmp_path, stored, asked):
    many = "".join(person(f"p{n}", (ALT, f"X509:<S>C=US,CN=p{n}")) for n in range(600))
    with Slapd(
        tmp_path / "slapd", person("owner", (ALT, f"X509:<S>{stored}")) + OTHERS + many
    ) as s:
        for second in ("", BY_UID):
            lab.configure(s.settings + WINDOWS + second)
            assert (find(lab, "p599"), found(lab.ask(query(asked)))) == ("p599", "Responder")


def test_an_entry_that_once_passed_the_test_is_asked_again():
    shown = [Entry(f"uid=x,{BASE}", {})]
    sight = Sight(SimpleNamespace(search=lambda _: shown), [Base.written(BASE)])
    assert sight.why_unseen(["title"]) is None
    shown.clear()
    assert "no entry shows title" in sight.why_unseen(["title"])


@pytest.mark.parametrize("other", ["entryUUID", "nsUniqueId"])
def test_389_directory_server_is_not_relied_on_to_compare_dns(other):
    types = [b"( 1.1 NAME 'owner' SUP distinguishedName )", f"( 1.2 NAME '{other}' )".encode()]
    sight = Sight(SimpleNamespace(schema=lambda: ServerSchema(types)), [None])
    assert sight.compares_as_dn("owner") == (other != "nsUniqueId")
