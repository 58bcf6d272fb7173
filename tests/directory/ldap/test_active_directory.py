"""Denials by group, through `aa serve`, against a real domain controller."""

import json

import pytest

from tests.support.messages import UNKNOWN, query
from tests.support.samba import DOMAIN, record

PEOPLE, GROUPS = f"OU=Test People,{DOMAIN}", f"OU=Test\u00a0Groups,{DOMAIN}"
NAMES = {
    "free": "Test Free",
    "nbsp": "Test\u00a0Space",
    "wide": "Test \uff37ide\\, (e\u0301)*",
    "nested": "Test Nested",
    "off": "Test Off",
}
ENABLED = "(!(userAccountControl:1.2.840.113556.1.4.803:=2))"
IN_CHAIN = "(&(member:1.2.840.113556.1.4.1941:={dn})(description={company}))"
POLICY = """
[[rule]]
id = "all"
requesters = "*"
release = ["mail", "sn"]

[[rule]]
id = "barred"
requesters = "*"
principal.isMemberOf = "barred"
deny = "mail"
"""


@pytest.fixture(scope="module", autouse=True)
def entries(samba):
    dns = {uid: f"CN={name},{PEOPLE}" for uid, name in NAMES.items()}
    users = [
        record(
            dn,
            "user",
            ("sAMAccountName", uid),
            ("sn", uid),
            ("company", "Test"),
            ("mail", f"{uid}@example.org"),
            ("userAccountControl", "546" if uid == "off" else "544"),
            ("altSecurityIdentities", f"X509:<S>C=US,CN={uid}"),
        )
        for uid, dn in dns.items()
    ]
    inner = f"CN=inner,{GROUPS}"
    members = [("member", dn) for dn in (dns["nbsp"], dns["wide"], inner)]
    samba.add(
        "".join(record(dn, "organizationalUnit") for dn in (PEOPLE, GROUPS))
        + "".join(users)
        + record(inner, "group", ("member", dns["nested"]))
        + record(f"CN=barred,{GROUPS}", "group", ("description", "Test"), *members)
    )


def configure(lab, samba, search="(member={dn})", base=GROUPS, enabled=ENABLED, people=PEOPLE):
    lab.write("policy.toml", POLICY)
    lab.configure(
        f'{samba.settings(people)}filter = "{enabled}"\n'
        '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n'
        f'[attributes.isMemberOf.groups]\nbase = "{base}"\n' + f'filter = "{search}"' * bool(search)
    )


def served(lab):
    """For each person, whether mail is released, or else the status."""
    with lab.server(), lab.connect() as wire:
        answers = {uid: wire.ask(query(f"CN={uid},C=US")) for uid in NAMES}
    return {
        uid: "mail" in answer.attributes if answer.status == "Success" else answer.status
        for uid, answer in answers.items()
    }


@pytest.mark.parametrize("search", ["(member={dn})", "", IN_CHAIN])
def test_a_denial_finds_members_whatever_their_names(lab, samba, search):
    configure(lab, samba, search)
    released = served(lab)
    if search != IN_CHAIN:
        del released["nested"]
    assert (released.pop("free"), released.pop("off")) == (True, UNKNOWN)
    assert set(released.values()) == {False}


@pytest.mark.parametrize("search", ["(member={dn})", ""])
def test_a_misspelt_group_base_refuses(lab, samba, search):
    configure(lab, samba, search, base=f"OU=Gruops,{DOMAIN}")
    assert served(lab) == dict.fromkeys(NAMES, "Responder") | {"off": UNKNOWN}


def test_the_references_of_a_domain_root_are_no_refusal(lab, samba):
    configure(lab, samba, base=DOMAIN, people=DOMAIN)
    released = served(lab)
    assert (released["free"], released["nbsp"]) == (True, False)


@pytest.mark.parametrize(
    ("mistake", "level", "text"),
    [
        ({"base": f"OU=Gruops,{DOMAIN}"}, "faults", "groups.base: OU=Gruops"),
        ({"enabled": ENABLED.replace("Acc", "Ac")}, "faults", "did you mean userAccountControl"),
        ({"enabled": "(!(accountExpires<={now}))"}, "faults", "{now}"),
        ({"search": "(membr={dn})"}, "faults", "schema has no membr"),
        ({"search": "(member={nd})"}, "faults", "schema has no nd"),
        ({"base": DOMAIN}, "warnings", "groups.base: it holds a referral"),
        ({"people": DOMAIN}, "warnings", "directory.base: it holds a referral"),
    ],
)
def test_check_names_the_mistake(lab, samba, cli, mistake, level, text):
    configure(lab, samba)
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    [only] = report["faults"] + report["warnings"]
    assert "is a domain controller" in only
    configure(lab, samba, **mistake)
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    assert any(text in finding for finding in report[level]), report
