"""Near misses on the way from a subject to its entry and its groups."""

from types import SimpleNamespace

import pytest

from aa import AttributeMapping, InputError
from aa.directory import groups
from aa.directory.entries import Entry
from aa.directory.mapping.claims import Claim, Subject, identifier_value
from aa.pki.names.dn import DistinguishedName
from aa.saml.attribute_names import saml_name
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import UNKNOWN, USER, self_query
from tests.support.slapd import GROUPS, GROUPS_TOP, group, line

ISSUER = "voPersonCertificateIssuerDN"
ENTRY = "uid=test1,ou=people,dc=example,dc=org"


@pytest.mark.parametrize(("option", "status"), [("", "Success"), (";prior", UNKNOWN)])
def test_a_former_issuer_is_none(lab, option, status):
    lab.write("people.ldif", PEOPLE + line(ISSUER + option, "CN=Test CA,C=US"))
    assert lab.ask(self_query(), tls=HOLDER).status == status


def test_a_wrong_issuer_does_not_fall_through_to_the_next_mapping(lab):
    lab.configure('mapping = [{ type = "attribute" }, { type = "gridmap", file = "grid-mapfile" }]')
    lab.write("grid-mapfile", '"/C=US/O=Example Grid/CN=Test User 1" test2\n')
    second = "\ndn: uid=test2,ou=people,dc=example,dc=org\nuid: test2\nsn: Second\n"
    for issuer, status in (("CN=Test CA,C=US", "Success"), ("CN=Other", UNKNOWN)):
        lab.write("people.ldif", PEOPLE + line(ISSUER, issuer) + second)
        assert lab.ask(self_query(), tls=HOLDER).status == status


@pytest.mark.parametrize(("tail", "status"), [("", "Success"), ("\u200b", UNKNOWN)])
def test_a_context_counts_only_from_an_installed_ca_and_in_visible_text(lab, tail, status):
    lab.configure('[[mapping]]\ntype = "context"\nissuers = "CN=Sub"')
    name = saml_name("eduPersonPrincipalName")
    mapped = AttributeMapping("san", "1", name, (f"test1@example.org{tail}",))
    sub = pki.ca("CN=Sub", CA)
    holder = pki.chained(pki.issue(USER, sub, extensions=[pki.context(None, mapped)]), sub)
    assert lab.ask(self_query(), tls=holder).status == UNKNOWN
    lab.trust(sub)
    assert lab.ask(self_query(), tls=holder).status == status


def with_groups(lab, more, template=None):
    searched = f', filter = "{template}"' if template else ""
    lab.configure(f'attributes.isMemberOf.groups = {{ base = "{GROUPS}"{searched} }}')
    listed = (group(f"grid-{n}", ("member", ENTRY), ("memberUid", "test1")) for n in "ab")
    lab.write("people.ldif", PEOPLE + more + "\n" + GROUPS_TOP + "".join(listed))
    return lab.ask()


def test_a_group_whose_name_is_not_text_is_not_passed_over(lab):
    for rdn, status in (("cn=a+ou=b", "Success"), ("cn=a+1.2.3=#0401ff", "Responder")):
        assert with_groups(lab, line("memberOf", f"{rdn},{GROUPS}")).status == status


def test_the_groups_of_a_second_value_are_not_passed_over(lab):
    more = "uid: other\n\n" + group("grid-c", ("memberUid", "other"))
    answer = with_groups(lab, more, "(memberUid={uid})")
    assert sorted(answer.attributes["isMemberOf"]) == ["grid-a", "grid-b", "grid-c"]


def test_more_groups_than_the_limit_are_a_refusal(lab, monkeypatch):
    for limit, status in ((2, "Success"), (1, "Responder")):
        monkeypatch.setattr(groups, "MAX_GROUPS", limit)
        assert with_groups(lab, "", "(member={dn})").status == status


@pytest.mark.parametrize("installed", [True, False])
@pytest.mark.parametrize("issuer", ["CN=Named", "CN=Other"])
def test_an_issuer_counts_only_if_it_is_named_and_installed(issuer, installed):
    identity = SimpleNamespace(issuer=DistinguishedName(issuer), issuer_installed=installed)
    expected = installed and issuer == "CN=Named"
    subject = Subject(DistinguishedName(USER), identity)
    assert (subject.certified_by([DistinguishedName("CN=Named")]) is identity) == expected
    assert Claim(Entry(ENTRY, {ISSUER.lower(): [b"CN=Named"]})).allows(identity) == expected


def test_an_identifier_is_visible_text_of_a_limited_length():
    assert identifier_value(" åb\n", max_bytes=3) == "åb"
    for text in ("åbc", " ", "a\0b"):
        with pytest.raises(InputError, match="the NameID is"):
            identifier_value(text, max_bytes=3)
