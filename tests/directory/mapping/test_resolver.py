"""What the resolver reads of an entry, and checks, beyond the mapping itself."""

import pytest

from aa import InputError
from aa.directory.entries import tagged_key
from aa.directory.mapping.claims import Subject
from aa.pki.names.dn import DistinguishedName
from aa.site.site import Site
from tests.support import cards, pki
from tests.support.directories import POLICY, found
from tests.support.lab import CA
from tests.support.ldap_mock import MockLdap, done, entry
from tests.support.messages import USER, self_query
from tests.support.slapd import BASE, Slapd, person

SID = "S-1-5-21-7"
ACCOUNT = {
    "mail": ["a@example.org"],
    "userPrincipalName": ["a@example.org"],
    "userAccountControl": ["512"],
    "accountExpires": ["0"],
}
BY_UPN = """
[[mapping]]
type = "filter"
filter = "(userPrincipalName={UPN})"
issuers = "CN=Test CA,C=US"
"""


@pytest.mark.parametrize(
    ("kind", "own_sids", "expected"),
    [
        ("", [SID], "a"),
        ("", [f"{SID}0"], None),
        ("", [], "a"),
        ('type = "active-directory"', [SID], "a"),
        ('type = "active-directory"', [], None),
    ],
)
def test_a_cards_sid_must_be_that_of_its_entry(lab, kind, own_sids, expected):
    held = ACCOUNT | {"objectSid": own_sids}

    def answer(_, asked):
        return [entry(f"uid=a,{BASE}", {n: held[n] for n in asked if held.get(n)}), done()]

    extensions = [cards.names(cards.upn("a@example.org")), cards.sid_extension(SID)]
    card = pki.issue(USER, CA, extensions=extensions)
    lab.write("policy.toml", POLICY)
    with MockLdap(answer) as server:
        lab.configure(f'[directory]\nurl = "{server.url}"\nbase = "{BASE}"\n{kind}{BY_UPN}')
        assert found(lab.ask(self_query(), tls=card)) == expected, lab.cause


def test_a_denial_can_see_the_subtypes_that_the_servers_schema_gives(lab, tmp_path):
    """In OpenLDAP's schema, title is a subtype of name, and mail is not."""
    ldif = person("a", ("voPersonCertificateDN", USER), ("title", "barred"))
    with Slapd(tmp_path / "slapd", ldif) as slapd:
        lab.configure(slapd.settings)
        subject = Subject(DistinguishedName(USER))
        principal = lab.authority.site.directory.resolve([subject], ("name", "mail"), pki.now())
    assert (principal.sources["name"], principal.sources[tagged_key("name")]) == ([], [b"barred"])
    assert tagged_key("mail") not in principal.sources


def test_a_mapping_that_the_embedded_directory_cannot_match_is_a_fault(lab):
    lab.configure(BY_UPN.replace("(userPrincipalName={UPN})", "(&(uid={UPN})(ou=people))"))
    assert Site(lab.folder).directory.mappings
    lab.configure(BY_UPN.replace("(userPrincipalName={UPN})", "(&(uid={UPN})(ou:dn:=people))"))
    with pytest.raises(InputError, match="the embedded directory cannot match"):
        Site(lab.folder)
