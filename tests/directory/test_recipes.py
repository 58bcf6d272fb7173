"""The manual's recipes as written, with only the server, the bind and the suffix changed."""

import re
from pathlib import Path

import pytest

from aa.pki.pem import der_of
from tests.support import pki
from tests.support import slapd as openldap
from tests.support.directories import extend_389_schema
from tests.support.lab import CA
from tests.support.manual import blocks
from tests.support.messages import UNKNOWN, query
from tests.support.samba import DOMAIN
from tests.support.slapd import line
from tests.support.tools import ROOT

PAGE = (ROOT / "docs/directories.md").read_text()
POLICY = '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = ["mail", "isMemberOf"]\n'


def follow(lab, heading, url, bind_dn, password, suffix="dc=example,dc=org"):
    [recipe] = blocks("toml", PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0])
    recipe = re.sub(r"(?i)dc=example,dc=org", suffix, recipe)
    recipe = re.sub(r"(?m)^url = .*", f'url = "{url}"\ntimeout_seconds = 20', recipe)
    lab.configure(re.sub(r"(?m)^bind_dn = .*", f'bind_dn = "{bind_dn}"', recipe))
    lab.write("keys/ldap-password", password).chmod(0o600)
    lab.write("policy.toml", POLICY)


def groups_of(lab, cn):
    answer = lab.ask(query(f"CN={cn},C=NO"))
    if answer.status != "Success":
        return answer.status
    assert answer.attributes["mail"] == [f"{cn}@example.org"]
    return sorted(answer.attributes.get("isMemberOf", []))


def record(dn, classes, **values):
    pairs = [("dn", dn), *(("objectClass", name) for name in classes.split()), *values.items()]
    return "".join(line(*pair) for pair in pairs) + "\n"


@pytest.fixture
def faults(lab, cli):
    return lambda: re.findall(r"(?m)^fault.*", cli("check", lab.folder).output)


def test_openldap(lab, tmp_path, faults):
    bind = "cn=aa,dc=example,dc=org"
    ldif = record(bind, "person", cn="aa", sn="aa", userPassword="test") + openldap.GROUPS_TOP
    for number in range(600):
        locked = [("pwdAccountLockedTime", "000001010000Z")] * (number == 1)
        ldif += openldap.person(
            f"t{number}", ("voPersonCertificateDN", f"CN=t{number},C=NO"), *locked
        )
    ldif += openldap.group("grid", ("member", f"uid=t0,{openldap.BASE}"))
    [limits] = re.findall(r"`(limits dn.*)`", PAGE)
    with openldap.Slapd(tmp_path / "ldap", ldif, options="moduleload ppolicy") as server:
        follow(lab, "OpenLDAP", server.url, bind, "test")
        assert [groups_of(lab, cn) for cn in ("t0", "t1", "t599")] == [["grid"], UNKNOWN, []]
        [index] = lab.authority.site.directory.indexes.values()
        assert not index.is_ready()
        server.stop()
        with Path(server.config).open("a") as config:
            config.write(limits.replace("BIND_DN", bind) + "\n")
        server.start()
        index.refresh()
        assert (index.is_ready(), faults()) == (True, [])


def test_active_directory(lab, samba, faults):
    root = f"OU=Test Recipe,{DOMAIN}"
    units = (root, *(f"OU={name},{root}" for name in ("Staff", "Students", "Groups")))
    ldif = "".join(record(dn, "organizationalUnit") for dn in units)
    for cn, unit, state in (
        ("staff", "Staff", {}),
        ("student", "Students", {}),
        ("disabled", "Staff", {"userAccountControl": "546"}),
        ("expired", "Students", {"accountExpires": "132000000000000000"}),
    ):
        values = {"userAccountControl": "544", "mail": f"{cn}@example.org"} | state
        values["userPrincipalName"] = f"recipe-{cn}@example.org"
        values["altSecurityIdentities"] = f"X509:<I>C=NO,CN=CA<S>C=NO,CN={cn}"
        ldif += record(f"CN={cn},OU={unit},{root}", "user", **values)
    ldif += record(f"CN=inner,OU=Groups,{root}", "group", member=f"CN=staff,OU=Staff,{root}")
    ldif += record(f"CN=outer,OU=Groups,{root}", "group", member=f"CN=inner,OU=Groups,{root}")
    samba.add(ldif)
    password = samba.password_file.read_text()
    follow(lab, "Active Directory", samba.url, "Administrator@example.test", password, root)
    found = [groups_of(lab, cn) for cn in ("staff", "student", "disabled", "expired")]
    assert (found, faults()) == ([["inner", "outer"], [], UNKNOWN, UNKNOWN], [])


def test_389_with_the_entries_of_freeipa(lab, ds389, faults):
    extend_389_schema(ds389)
    ds389.modify(
        "dn: cn=schema\nchangetype: modify\nadd: attributeTypes\n"
        "attributeTypes: ( 1.3.6.1.4.1.32473.2.2 NAME 'krbPrincipalExpiration'"
        " EQUALITY generalizedTimeMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )\n"
    )
    root = "ou=recipe,dc=example,dc=org"
    users, groups = (f"cn={name},cn=accounts,{root}" for name in ("users", "groups"))
    ldif = record(root, "organizationalUnit")
    ldif += "".join(record(dn, "nsContainer") for dn in (f"cn=accounts,{root}", users, groups))
    for uid, state in {
        "mapped": {},
        "published": {},
        "later": {"krbPrincipalExpiration": "29990101000000Z"},
        "expired": {"krbPrincipalExpiration": "20200101000000Z"},
        "locked": {"nsAccountLock": "TRUE"},
    }.items():
        if uid == "published":
            state["userCertificate;binary"] = der_of(pki.issue(f"CN={uid},C=NO", CA).certificate)
        else:
            state["ipaCertMapData"] = f"X509:<I>C=NO,CN=CA<S>C=NO,CN={uid}"
        mail = f"{uid}@example.org"
        ldif += record(f"uid={uid},{users}", "account extensibleObject", mail=mail, **state)
    ldif += record(f"cn=inner,{groups}", "groupOfNames nsMemberOf", member=f"uid=mapped,{users}")
    ds389.add(ldif + record(f"cn=outer,{groups}", "groupOfNames", member=f"cn=inner,{groups}"))
    password = ds389.password_file.read_text()
    heading = "389 Directory Server and FreeIPA"
    follow(lab, heading, ds389.url, "cn=Directory Manager", password, root)
    found = [groups_of(lab, cn) for cn in ("mapped", "published", "later", "expired", "locked")]
    assert (found, faults()) == ([["inner", "outer"], [], [], UNKNOWN, UNKNOWN], [])
