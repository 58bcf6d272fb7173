"""A denial applies when the definition that it depends on cannot show the values that it means."""

import pytest

from aa.diff.comparison import compare
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import PEOPLE, POLICY, RELEASED
from tests.support.light_lab import LightLab
from tests.support.messages import SP
from tests.support.page import Page
from tests.support.slapd import GROUPS, GROUPS_TOP, Slapd

MEMBER = f"memberOf: cn=grid-users,{GROUPS}\n"
DENIAL = f"{POLICY}[[rule]]\nid = 'denial'\nrequesters = '*'\n"
BY_GROUP = "principal.isMemberOf = 'banned'\ndeny = 'mail'"
BY_VALUE = "deny_values.isMemberOf = 'banned'"
BY_STATUS = "principal.status = 'barred'\ndeny = 'mail'"


def groups(name):
    return f"attributes.isMemberOf.groups = {{ base = '{GROUPS}', name = '{name}' }}\n"


def status(*sources):
    parts = ", ".join(f"{{ name = 'urn:status', source = '{source}' }}" for source in sources)
    return f"attributes.status = [{parts}]\n"


def make(folder, settings, more, policy):
    lab = LightLab(folder)
    lab.configure(settings)
    lab.write("people.ldif", f"{PEOPLE}{more}\n{GROUPS_TOP}")
    lab.write("policy.toml", policy)
    return lab


@pytest.mark.parametrize(("denial", "attribute"), [(BY_GROUP, "mail"), (BY_VALUE, "isMemberOf")])
@pytest.mark.parametrize(
    ("name", "more", "denied"),
    [
        ("sAMAccountName", MEMBER, True),
        ("cn", MEMBER, False),
        ("commonName", MEMBER, False),
        ("name", MEMBER, False),
        ("uid", f"memberOf: uid=grid-users,{GROUPS}\n", False),
        ("uid", f"memberOf: uid=grid-users,{GROUPS}\nmemberOf: cn=other,{GROUPS}\n", True),
        ("uid", f"memberOf: uid=grid-users,{GROUPS}\n{MEMBER}", True),
        ("uid", f"memberOf: uid=grid-users,{GROUPS}\nmemberOf: cn=other,dc=elsewhere\n", False),
    ],
)
def test_a_groups_name_that_is_not_in_its_dn(tmp_path, denial, attribute, name, more, denied):
    lab = make(tmp_path, groups(name), more, DENIAL + denial)
    assert RELEASED.keys() - lab.ask().attributes.keys() == ({attribute} if denied else set())


def test_someone_in_no_group_is_not_in_doubt(tmp_path):
    assert (
        "mail" in make(tmp_path, groups("sAMAccountName"), "", DENIAL + BY_GROUP).ask().attributes
    )


def test_without_a_denial_the_groups_are_released(tmp_path):
    assert make(tmp_path, groups("sAMAccountName"), MEMBER, POLICY).ask().attributes == RELEASED


@pytest.mark.parametrize(
    ("sources", "more", "denied"),
    [
        (["name"], "title: barred\n", True),
        (["name"], "name: Test User\n", False),
        (["distinguishedName"], "", True),
        (["postalAddress"], "postalAddress: Here\nregisteredAddress: barred\n", True),
        (["postalAddress"], "postalAddress: Here\n", False),
        (["postalAddress", "registeredAddress"], "registeredAddress: There\n", False),
        (["title"], "", False),
    ],
)
def test_a_standard_supertype(tmp_path, sources, more, denied):
    lab = make(tmp_path, status(*sources), more, DENIAL + BY_STATUS)
    assert ("mail" not in lab.ask().attributes) == denied


def test_a_served_site_with_an_ldap_server(tmp_path):
    more = f"{MEMBER}title: barred\n"
    policy = f"{DENIAL}{BY_VALUE}\n[[rule]]\nid = 'other'\nrequesters = '*'\n{BY_STATUS}"
    (tmp_path / "slapd").mkdir()
    with Slapd(tmp_path / "slapd", f"{PEOPLE}{more}\n{GROUPS_TOP}") as slapd:
        settings = groups("description") + status("name") + slapd.settings
        lab = make(tmp_path / "site", settings, more, policy)
        with lab.server(), lab.connect() as wire:
            assert list(wire.ask().attributes) == ["eduPersonPrincipalName"]


@pytest.mark.parametrize(("name", "shown"), [("cn", True), ("sAMAccountName", False)])
def test_the_page(tmp_path, name, shown):
    policy = f"{POLICY}[[rule]]\nid = 'own'\nself = true\n{BY_VALUE}"
    lab = make(tmp_path, "server.principal_page = true\n" + groups(name), MEMBER, policy)
    assert ("isMemberOf" in Page(lab).services[SP]) == shown


def difference(tmp_path, settings, policy):
    old, new = (
        Site(make(tmp_path / name, settings + groups(name), MEMBER, policy).folder)
        for name in ("sAMAccountName", "cn")
    )
    return compare(old, new, pki.now(), lambda _: None)


@pytest.mark.parametrize(("denial", "attribute"), [(BY_GROUP, "mail"), (BY_VALUE, "isMemberOf")])
def test_diff_sees_the_gain_when_the_doubt_ends(tmp_path, denial, attribute):
    changes = difference(tmp_path, "", DENIAL + denial).changes
    assert [(change.gained, change.attribute) for change in changes] == [(True, attribute)]


def test_diff_sees_that_the_page_withholds_less(tmp_path):
    policy = f"{POLICY}[[rule]]\nid = 'own'\nself = true\n{BY_VALUE}"
    [line] = difference(tmp_path, "server.principal_page = true\n", policy).not_compared
    assert "page withholds" in line


@pytest.mark.parametrize(("group", "denied"), [("PAYROLL", True), ("other", False)])
def test_a_rule_that_also_releases_still_denies_in_any_case(lab, group, denied):
    both = f"principal.isMemberOf = '{group}'\ndeny = 'mail'\nrelease = 'sn'"
    lab.write("policy.toml", DENIAL + both)
    assert RELEASED.keys() ^ lab.ask().attributes.keys() == ({"mail"} if denied else set())
