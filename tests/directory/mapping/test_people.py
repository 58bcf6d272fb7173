"""What the candidates and the index together show about who claims a subject."""

from types import SimpleNamespace

import pytest

from aa.directory.entries import Base, Entry, TooManyEntries
from aa.directory.filters import Holds, parse_filter
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.mapping.claims import Identifier, Subject
from aa.directory.mapping.comparison import WantedKeys, WantedName
from aa.directory.mapping.name_index import Hints
from aa.directory.mapping.outcome import Ambiguous, CannotTell, Nobody, Person, Unusable, decide
from aa.directory.mapping.people import CANDIDATES, People
from aa.directory.mapping.sight import Sight
from aa.directory.settings import DirectorySettings
from aa.directory.stored_names import stored_keys
from aa.pki.names.dn import DistinguishedName
from tests.support import pki
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person

AS_DN, AS_TEXT = "voPersonCertificateDN", "gridSubject"
HIDING = "ou=hiding,dc=example,dc=org"
ENABLED = parse_filter("(!(voPersonStatus=off))")
PEOPLE = (
    person("a", (AS_DN, "CN=a"), (AS_TEXT, "/CN=a"), ("title", "CN=a"))
    + person("off", (AS_TEXT, "/CN=off"), ("voPersonStatus", "off"))
    + person("twin1", (AS_DN, "CN=twin"), (AS_TEXT, "/CN=twin"))
    + person("twin2", (AS_DN, "CN=twin"))
    + GROUPS_TOP
    + group("secret", (AS_TEXT, "/CN=secret"))
    + "dn: ou=empty,dc=example,dc=org\nobjectClass: organizationalUnit\nou: empty\n\n"
    + f"dn: {HIDING}\nobjectClass: organizationalUnit\n\n"
    + person("hidden", (AS_TEXT, "/CN=secret"), parent=HIDING)
)
ACCESS = f'access to dn.children="{HIDING}" by * none\n'
ACCESS += f'access to dn.subtree="{GROUPS}" attrs={AS_TEXT} by * none\naccess to * by * read'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("people"), PEOPLE, options=ACCESS) as slapd:
        yield LdapDirectory(DirectorySettings(url=slapd.url, base=BASE).endpoints())


def outcome(
    server,
    cn,
    hinted=(),
    *,
    attribute=AS_TEXT,
    current=True,
    guessable=True,
    by_identifier=False,
    bases=(BASE,),
    enabled=None,
    active_directory=False,
):
    """The kind of outcome, if the index names the entries with the uids in `hinted`."""
    name = DistinguishedName(f"CN={cn}")
    syntax, stored = ("slash", f"/CN={cn}") if attribute == AS_TEXT else ("dn", f"CN={cn}")
    holds = Holds(attribute, syntax, tuple(stored_keys(stored.encode(), syntax)))
    hints = Hints([f"uid={uid},{BASE}" for uid in hinted], current)
    index = SimpleNamespace(holders=lambda _: hints)
    bases = list(map(Base.written, bases))
    indexes, sight = {(attribute, syntax): index}, Sight(server, bases)
    people = People(server, bases, enabled, (), indexes, sight, pki.now(), active_directory)
    asked = Identifier("urn:x", cn) if by_identifier else Subject(name)
    return type(decide(people.findings(WantedKeys(holds, name if guessable else None), asked)))


def test_an_entry_that_the_filter_leaves_out_still_claims_its_name(server):
    found = [outcome(server, cn, [cn], enabled=ENABLED) for cn in ("a", "off")]
    assert found == [Person, Unusable]
    # A search by spelling does not even return it.
    assert outcome(server, "off", current=False, enabled=ENABLED) is Unusable


def test_an_entry_that_has_moved_may_be_a_second_claimant(server):
    assert outcome(server, "a", ["a"]) is Person
    assert outcome(server, "a", ["a", "moved"]) is CannotTell


def test_a_twin_that_the_index_does_not_know_yet_counts_where_the_server_compares_dns(server):
    assert outcome(server, "a", ["a"], attribute=AS_DN) is Person
    assert outcome(server, "twin", ["twin1"], attribute=AS_DN) is Ambiguous


def test_an_entry_that_has_lost_the_value_since_it_was_indexed_is_not_nobody(server):
    assert outcome(server, "new") is Nobody
    assert outcome(server, "new", ["a"]) is Unusable
    assert outcome(server, "new", ["twin2"]) is Unusable
    assert outcome(server, "new", by_identifier=True) is Nobody
    assert outcome(server, "new", ["a"], by_identifier=True) is CannotTell


def test_an_old_index_is_no_evidence_unless_the_server_compares_dns(server):
    assert outcome(server, "new", attribute=AS_DN, current=False) is Nobody
    for more in ({}, {"attribute": "title"}, {"by_identifier": True}, {"active_directory": True}):
        assert outcome(server, "new", current=False, **more) is CannotTell


def test_an_old_index_may_lack_a_twin_whose_value_cannot_be_guessed(server):
    assert outcome(server, "a", ["a"], guessable=False) is Person
    assert outcome(server, "a", ["a"], guessable=False, current=False) is CannotTell


def test_an_index_that_names_too_many_entries_is_not_followed(server):
    assert outcome(server, "a", range(4 * CANDIDATES)) is CannotTell
    with pytest.raises(TooManyEntries):
        outcome(server, "a", range(4 * CANDIDATES + 1))


def test_the_bind_must_be_able_to_search_under_every_base(server):
    empty = "ou=empty,dc=example,dc=org"
    assert outcome(server, "secret", bases=[BASE, empty]) is Nobody
    assert outcome(server, "secret", bases=[BASE, GROUPS]) is CannotTell


def test_a_base_that_hides_its_entries_is_not_an_empty_one(server):
    assert outcome(server, "secret", bases=[BASE, HIDING]) is CannotTell


def test_in_active_directory_some_entry_must_show_the_attribute(server):
    assert outcome(server, "new", attribute="seeAlso") is Nobody
    assert outcome(server, "new", active_directory=True) is Nobody
    assert outcome(server, "new", attribute="seeAlso", active_directory=True) is CannotTell


@pytest.mark.parametrize(("control", "expected"), [(b"512", Person), (b"514", Unusable)])
def test_a_disabled_account_of_active_directory_cannot_be_used(control, expected):
    entry = Entry("cn=a", {"useraccountcontrol": [control], "accountexpires": [b"0"]})
    backend = SimpleNamespace(search=lambda _: [entry])
    people = People(backend, [None], None, (), {}, None, pki.now(), True)
    assert type(decide(people.findings(WantedName(entry.name), Subject(entry.name)))) is expected


def test_an_entrys_own_name_is_looked_for_under_any_of_the_bases(server):
    name = DistinguishedName(f"uid=a,{BASE}")
    for bases, expected in (([GROUPS, BASE], Person), ([GROUPS], Nobody)):
        people = People(
            server, list(map(Base.written, bases)), None, (), {}, None, pki.now(), False
        )
        assert type(decide(people.findings(WantedName(name), Subject(name)))) is expected
