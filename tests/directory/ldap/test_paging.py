"""Answers that are longer than a server sends at once."""

import pytest

from tests.support.ds389 import SUFFIX
from tests.support.messages import USER
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person

LIKE_WINDOWS = "sizelimit size.soft=1000 size.hard=1000 size.pr=1000 size.prtotal=unlimited"
BY_SEARCH = "filter = '(member={dn})'"


def in_groups(count):
    names = [f"grid-{number}" for number in range(count)]
    listed = (("memberOf", f"cn={name},{GROUPS}") for name in names)
    groups = "".join(group(name, ("member", f"uid=a,{BASE}")) for name in names)
    return sorted(names), person(
        "a", ("voPersonCertificateDN", USER), *listed
    ) + GROUPS_TOP + groups


def groups_from(lab, settings, how=BY_SEARCH, base=GROUPS):
    lab.configure(f"{settings}[attributes.isMemberOf.groups]\nbase = '{base}'\n{how}")
    answer = lab.ask()
    return sorted(answer.attributes["isMemberOf"]) if answer.status == "Success" else answer.status


def test_a_person_in_five_thousand_groups_is_answered(lab, tmp_path):
    names, ldif = in_groups(5000)
    with Slapd(tmp_path / "slapd", ldif, options=LIKE_WINDOWS) as slapd:
        settings = slapd.settings + "timeout_seconds = 20\n"
        assert groups_from(lab, settings) == names
        assert groups_from(lab, settings, how="") == names
        more = group("grid-more", ("member", f"uid=a,{BASE}"))
        slapd.modify(more.replace("\n", "\nchangetype: add\n", 1))
        assert groups_from(lab, settings) == "Responder"


@pytest.mark.parametrize(
    ("limits", "whole"),
    [
        ("size=1000 size.prtotal=disabled", True),
        ("size=1000 size.pr=100", True),
        ("size=500 size.prtotal=disabled", False),
        ("size=500 size.prtotal=550", False),
    ],
)
def test_a_servers_own_limits_give_all_or_nothing(lab, tmp_path, limits, whole):
    names, ldif = in_groups(600)
    with Slapd(tmp_path / "slapd", ldif, options=f"sizelimit {limits}") as slapd:
        assert groups_from(lab, slapd.settings) == (names if whole else "Responder")


def test_pages_from_389_directory_server(lab, ds389):
    base = f"ou=paging,{SUFFIX}"
    names = sorted(f"grid-{number}" for number in range(501))
    ds389.add(
        f"dn: {base}\nobjectClass: organizationalUnit\nou: paging\n\n"
        + person("a", ("seeAlso", USER), parent=base)
        + "".join(group(name, ("owner", f"uid=a,{base}"), parent=base) for name in names)
    )
    settings = ds389.settings(base) + "[[mapping]]\ntype = 'attribute'\nattribute = 'seeAlso'\n"
    assert groups_from(lab, settings, "filter = '(owner={dn})'", base) == names
