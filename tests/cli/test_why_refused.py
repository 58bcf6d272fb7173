"""`aa check` and `aa explain` say why a stored name does not match, and no requester hears it."""

import json
import re

import pytest

from tests.support.light_lab import LightLab
from tests.support.messages import SP, UNKNOWN, query
from tests.support.slapd import BASE, Slapd, person

HELD = "description"
MAPPING = f'filter = "(!(voPersonStatus=*))"\n[[mapping]]\ntype = "attribute"\nattribute = "{HELD}"'
STORED = {
    "good": "CN=Test Good,O=Grid,C=US",
    "quoted": '"CN=Test Quoted,O=Grid,C=US"',
    "comma": "CN=Comma, Test,O=Grid,C=US",
    "slash": "/C=US/O=Grid/CN=Test Slash",
    "labelled": "subject=CN=Test Labelled,O=Grid,C=US",
    "reversed": "C=US,O=Grid,CN=Test Reversed",
    "twin1": "CN=Test Twin,O=Grid,C=US",
    "twin2": "cn=test twin, o=grid, c=us",
    "unit": "CN=Test Unit,OU=Old,O=Grid,C=US",
    "typo": "CN=Test Misspelt Nmae,O=Grid,C=US",
    "order": "CN=Test Order,O=Grid,OU=Unit,C=US",
}
PEOPLE = "".join(person(uid, (HELD, name)) for uid, name in STORED.items()) + "".join(
    person(f"left{n}", (HELD, name), ("voPersonStatus", "left"))
    for n, name in enumerate((STORED["good"], "no name"))
)


@pytest.fixture(scope="module", params=["ldif", "slapd"])
def lab(request, tmp_path_factory):
    lab = LightLab(tmp_path_factory.mktemp("site"))
    lab.write("people.ldif", PEOPLE)
    with Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE) as slapd:
        lab.configure((slapd.settings if request.param == "slapd" else "[directory]\n") + MAPPING)
        yield lab


def explained(cli, lab, subject, requester=SP):
    flags = ("--requester", requester, "--subject", subject, "--json")
    return json.loads(cli("explain", lab.folder, *flags).stdout)


def test_check_counts_each_kind_among_the_active_entries(lab, cli):
    warnings = json.loads(cli("check", lab.folder, "--json").stdout)["warnings"]
    found = {
        re.search(r"(\d+ stored name\(s\) \w+ \w+ \w+)", text)[1]: set(
            re.findall(r"uid=(\w+)", text)
        )
        for text in warnings
        if "stored name" in text
    }
    unreadable = found.pop("4 stored name(s) cannot be read")
    assert len(unreadable & {"quoted", "comma", "slash", "labelled"}) == 3
    assert found == {
        "1 stored name(s) are in reverse": {"reversed"},
        "1 stored name(s) are held by": {"twin1", "twin2"},
    }


@pytest.mark.parametrize(
    ("subject", "uid", "differs"),
    [
        ("CN=Test Quoted,O=Grid,C=US", "quoted", "remove the quotes"),
        (r"CN=Comma\, Test,O=Grid,C=US", "comma", "needs a backslash"),
        ("CN=Test Slash,O=Grid,C=US", "slash", "slash form"),
        ("CN=Test Labelled,O=Grid,C=US", "labelled", "is no part of a DN"),
        ("CN=Test Reversed,O=Grid,C=US", "reversed", "reverse order"),
        ("CN=Test Unit,OU=New,O=Grid,C=US", "unit", "it has OU=Old, and lacks OU=New"),
        ("CN=Test Unit,O=Grid,C=US", "unit", "it has OU=Old"),
        ("E=good@a.example.org,CN=Test Good,O=Grid,C=US", "good", "it lacks emailAddress=good@"),
        ("CN=Test Misspelt Name,O=Grid,C=US", "typo", "has CN=Test Misspelt Nmae"),
        ("CN=Test Order,OU=Unit,O=Grid,C=US", "order", "in another order"),
        ("CN=Somebody Else,O=Grid,C=US", None, None),
    ],
)
def test_explain_shows_the_nearest_names(lab, cli, subject, uid, differs):
    near = explained(cli, lab, subject)["near_names"]
    if uid is None:
        assert near == []
    else:
        assert len(near) <= 3
        [nearest] = [name for name in near[:2] if name["entry"] == f"uid={uid},{BASE}"]
        assert differs in nearest["differs"]
    assert (lab.ask(query(subject)).status, lab.cause) == (UNKNOWN, "no entry matches")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            "principal = { sn = 'User', title = 'a' }",
            "principal.title is not met: the principal has no value",
        ),
        ("principal = { sn = 'Other' }", "principal.sn is not met: the principal has no matching"),
        ("entity_categories = 'urn:research'", "urn:research"),
        (f"except_requesters = '{SP}'", "except_requesters lists it"),
    ],
)
def test_explain_names_the_condition(tmp_path, cli, keys, reason):
    lab = LightLab(tmp_path / "site")
    lab.write("policy.toml", f"[[rule]]\nid = 'a'\nrequesters = '*'\nrelease = 'mail'\n{keys}")
    report = explained(cli, lab, "CN=Test User 1,O=Example Grid,C=US")
    reasons = [v["reason"] for v in report["values"]]
    reasons += (rule["because"] for rule in report.get("rules_for_others", ()))
    assert [reason in text for text in reasons] == [True]
    answer = lab.ask()
    assert answer.status != "Success" and reason not in answer.body.decode()
