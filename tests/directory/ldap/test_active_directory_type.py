"""`type = "active-directory"`, against a real domain controller."""

import base64
import json
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

from aa.base.errors import InputError
from aa.directory.entries import Entry
from aa.directory.errors import DirectoryError, NoUniqueEntry
from aa.directory.ldap.active_directory import membership, why_inactive
from aa.directory.mapping.resolver import _check_sid
from tests.support.messages import SP, UNKNOWN, query
from tests.support.reports import findings
from tests.support.samba import DOMAIN, record

STAFF, GUESTS, TEAMS = (f"OU=Test {name},{DOMAIN}" for name in ("Staff", "Guests", "Teams"))
TYPE = 'type = "active-directory"\n'
MAPPING = '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n'
POLICY = '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = ["sn", "isMemberOf"]\n'
# The subject's CN, and what sets its account apart.
ACCOUNTS = {
    "plain": ("plain", {}),
    "zero": ("zero", {"accountExpires": "0"}),
    "later": ("later", {"accountExpires": "200000000000000000"}),
    "expired": ("expired", {"accountExpires": "132000000000000000"}),
    "disabled": ("disabled", {"userAccountControl": "546"}),
    "former": ("plain", {"userAccountControl": "546"}),
    "inside": ("inside", {}),
    "primary": ("primary", {}),
    "guest": ("guest", {}),
}


def dn_of(uid):
    return f"CN=Test {uid} {{x}}\\, (1),{GUESTS if uid == 'guest' else STAFF}"


@pytest.fixture(scope="module", autouse=True)
def entries(samba):
    ldif = "".join(record(dn, "organizationalUnit") for dn in (STAFF, GUESTS, TEAMS))
    for uid, (cn, more) in ACCOUNTS.items():
        values = {"sAMAccountName": f"t-{uid}", "sn": uid, "userAccountControl": "544"} | more
        values["userPrincipalName"] = f"t-{uid}@example.test"
        values["altSecurityIdentities"] = f"X509:<S>C=SE,CN={cn}"
        ldif += record(dn_of(uid), "user", *values.items())
    ldif += record(f"CN=Test Contact,{GUESTS}", "contact", ("sn", "contact"))
    # The middle of the chain lies outside the base of the groups.
    first, middle = f"CN=first,{TEAMS}", f"CN=middle,{GUESTS}"
    ldif += record(
        first,
        "group",
        ("sAMAccountName", "first"),
        ("member", dn_of("inside")),
        ("member", dn_of("primary")),
    )
    ldif += record(middle, "group", ("member", first))
    samba.add(ldif + record(f"CN=last,{TEAMS}", "group", ("member", middle)))
    samba.modify(
        dn_of("primary"), "primaryGroupID", samba.show("group", "first")["objectSid"].split("-")[-1]
    )


def configure(lab, samba, base=STAFF, port=389, kind=TYPE, search="", more=""):
    lab.write("policy.toml", POLICY)
    groups = f'[attributes.isMemberOf.groups]\nbase = "{TEAMS}"\n'
    groups += f'filter = "{search}"\n' * bool(search)
    lab.configure(samba.settings(base, port) + kind + MAPPING + groups + more)


def ask(lab, cn, attribute="sn"):
    answer = lab.ask(query(f"CN={cn},C=SE"))
    if answer.status != "Success":
        return answer.status
    return sorted(answer.attributes.get(attribute, []))


@pytest.mark.parametrize(("base", "port"), [([STAFF, GUESTS], 389), ("", 3268), (DOMAIN, 3268)])
def test_disabled_and_expired_accounts_do_not_exist(lab, samba, base, port):
    configure(lab, samba, base, port)
    for cn in ("plain", "zero", "later", "guest"):
        assert ask(lab, cn) == [cn], lab.cause
    for cn in ("expired", "disabled"):
        assert (ask(lab, cn), lab.cause.endswith(cn)) == (UNKNOWN, True)
    assert ask(lab, "primary", "isMemberOf") == ["first", "last"]


def test_without_the_type_a_site_behaves_as_before(lab, samba):
    configure(lab, samba, kind="")
    assert [ask(lab, cn) for cn in ("expired", "plain", "guest")] == [["expired"], UNKNOWN, UNKNOWN]
    assert [ask(lab, cn, "isMemberOf") for cn in ("inside", "primary")] == [["first"], []]


@pytest.mark.parametrize(
    "search",
    [
        "",
        "(member={dn})",
        "(&(objectClass=group)(|(Member={DN})(description={sn})))",
        "(member:1.2.840.113556.1.4.1941:={dn})",
        "(member={distinguishedName})",
        "(member:={dn})",
        "(member:distinguishedNameMatch:={dn})",
    ],
)
def test_groups_include_nested_and_primary_ones(lab, samba, search):
    configure(lab, samba, search=search)
    groups = [ask(lab, cn, "isMemberOf") for cn in ("inside", "primary", "plain")]
    assert groups == [["first", "last"], ["first", "last"], []]


def test_an_entry_that_does_not_show_its_state_is_a_refusal(lab, samba):
    mapping = '[[mapping]]\ntype = "filter"\nfilter = "(sn={CN})"\nsuffix = "C=SE"\n'
    configure(lab, samba, GUESTS, more=mapping)
    assert (ask(lab, "guest"), ask(lab, "contact")) == (["guest"], "Responder")
    assert "does not show its userAccountControl; let the bind read it" in lab.cause


def test_an_account_expires_at_its_moment_and_never_by_default():
    end = datetime(2019, 4, 17, 18, 40, tzinfo=UTC)
    values = {"useraccountcontrol": [b"512"], "accountexpires": [b"132000000000000000"]}
    assert why_inactive(Entry("", values), end - timedelta(seconds=1)) is None
    assert why_inactive(Entry("", values), end) == "the account has expired"
    for unreadable, text in ([], "partial attribute set"), ([b"never"], "not a number"):
        with pytest.raises(DirectoryError, match=text):
            why_inactive(Entry("", values | {"accountexpires": unreadable}), end)


def test_a_primary_group_that_cannot_be_found_is_a_refusal(lab, samba):
    configure(lab, samba)
    server = lab.authority.site.directory.backend()
    sid = {"objectsid": [samba.show("user", "t-plain")["objectSid"].encode()]}
    assert membership(Entry(dn_of("plain"), sid | {"primarygroupid": [b"513"]}), server)
    for rid, text in ([b"99999"], "primary group cannot be found"), ([], "primaryGroupID"):
        with pytest.raises(DirectoryError, match=text):
            membership(Entry(dn_of("plain"), sid | {"primarygroupid": rid}), server)


def test_a_believed_sid_needs_the_entrys_own():
    _check_sid(Entry("", {}), ["S-1-5-21-1"], required=False)
    _check_sid(Entry("", {}), [], required=True)
    with pytest.raises(NoUniqueEntry, match="no objectSid"):
        _check_sid(Entry("", {}), ["S-1-5-21-1"], required=True)


def test_guid_and_sid_are_released_as_samba_prints_them(lab, samba):
    guid, sid = map(samba.show("user", "t-plain").get, ("objectGUID", "objectSid"))
    for definition, expected in {
        'source = "objectGUID"': guid,
        'source = "objectsid"': sid,
        'source = "objectGUID"\nbinary = true': base64.b64encode(uuid.UUID(guid).bytes_le).decode(),
    }.items():
        configure(lab, samba, more=f"[attributes.sn]\n{definition}")
        assert ask(lab, "plain") == [expected]


def test_the_type_is_refused_for_an_ldif_file(lab):
    lab.configure(f"[directory]\n{TYPE}")
    with pytest.raises(InputError, match='"active-directory" needs a url'):
        lab.ask()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, None),
        ({"search": "(member={dn})", "base": [STAFF, GUESTS]}, None),
        ({"kind": ""}, 'add type = "active-directory"'),
        ({"port": 3268, "base": ""}, "is a global catalog"),
        ({"more": '[attributes.sn]\nsource = "canonicalName"'}, None),
        ({"more": '[attributes.sn]\nsource = "userPrincpalName"'}, "mean userPrincipalName"),
        (
            {"more": '[attributes.sn]\nsource = "userPrincipalName"\nscope = "example.org"'},
            "would get a second",
        ),
        (
            {
                "base": GUESTS,
                "more": '[[mapping]]\ntype = "filter"\nfilter = "(sn={CN})"\nsuffix = "C=SE"',
            },
            "does not show its userAccountControl",
        ),
    ],
)
def test_what_check_finds(lab, samba, cli, change, expected):
    configure(lab, samba, **change)
    found = findings(cli, lab)
    if expected:  # other tests leave namesakes in the domain, which a wrong type or port may show
        found = [text for text in found if "CN=" not in text or expected in text]
    assert [expected in text for text in found] == [True] * bool(expected), found


@pytest.mark.parametrize(
    ("uid", "reason"),
    [
        ("disabled", "the account is disabled"),
        ("expired", "the account has expired"),
        ("guest", "it is outside directory.base"),
    ],
)
def test_explain_says_why_an_account_did_not_count(lab, samba, cli, uid, reason):
    configure(lab, samba)
    result = cli("explain", lab.folder, "--requester", SP, "--subject", f"CN={uid},C=SE", "--json")
    [passed] = json.loads(result.stdout)["passed_over"]
    assert (passed["entry"].startswith(f"CN=Test {uid} "), passed["because"]) == (True, reason)


def test_the_requester_cannot_tell_why_an_account_did_not_count(lab, samba):
    configure(lab, samba)
    answers = [lab.ask(query(f"CN={cn},C=SE")) for cn in ("nobody", "disabled", "expired", "guest")]
    statuses = {etree.tostring(answer.root.find(".//{*}Status")) for answer in answers}
    assert (len(statuses), answers[0].status) == (1, UNKNOWN)


def test_an_attribute_that_no_entry_shows_may_be_hidden(lab, samba):
    configure(lab, samba, [STAFF, GUESTS], 389)
    assert ask(lab, "nobody") == UNKNOWN
    settings = (lab.folder / "aa.toml").read_text()
    first = '[[mapping]]\ntype = "attribute"\nattribute = "otherPager"\n\n[[mapping]]'
    lab.write("aa.toml", settings.replace("[[mapping]]", first, 1))
    assert (ask(lab, "plain"), "no entry shows otherPager" in lab.cause) == ("Responder", True)
