"""The manual's recipes as printed, with 10,000 people and a bind that has only the printed rights.

Only the server's address, and for Samba the names of the domain, are changed.
"""

import re

import pytest

from aa.check.size_limit import nearby_limit
from aa.pki.pem import der_of
from tests.support import pki
from tests.support import slapd as openldap
from tests.support.directories import extend_389_schema
from tests.support.ds389 import SUFFIX, Ds389
from tests.support.lab import CA
from tests.support.manual import blocks
from tests.support.messages import UNKNOWN, query
from tests.support.samba import DOMAIN
from tests.support.slapd import line
from tests.support.tools import ROOT, run, tool

PAGE = (ROOT / "docs/directories.md").read_text()
POLICY = '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = ["mail", "isMemberOf"]\n'
OPENLDAP, AD, DS389 = "OpenLDAP", "Active Directory", "389 Directory Server and FreeIPA"
PEOPLE, LAST = 10_000, "t9999"
PASSWORD = "Test.Passw0rd.2"


def printed(heading, language):
    return blocks(language, PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0])


def without(text, pattern):
    shorter, count = re.subn(pattern, "", text)
    assert count
    return shorter


def follow(lab, heading, url, suffix=SUFFIX, bind_dn=None):
    [recipe] = printed(heading, "toml")
    recipe = re.sub(r"(?i)dc=example,dc=org", suffix, recipe)
    recipe = re.sub(r"(?m)^url = .*", f'url = "{url}"\ntimeout_seconds = 20', recipe)
    if bind_dn:
        recipe = re.sub(r"(?m)^bind_dn = .*", f'bind_dn = "{bind_dn}"', recipe)
    lab.configure(recipe)
    lab.write("keys/ldap-password", PASSWORD).chmod(0o600)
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
def findings(lab, cli):
    """What `aa check` says about the directory."""

    def check():
        lines = cli("check", lab.folder).output.splitlines()
        return "\n".join(text for text in lines if re.match("fault|warning.*aa.toml", text))

    return check


@pytest.fixture(scope="module")
def slapd_with(tmp_path_factory):
    """Restarts a loaded slapd with these lines for its database, and gives its URL."""
    database, hidden = printed(OPENLDAP, "text")
    options = f"moduleload ppolicy\n{hidden}access to attrs=userPassword by anonymous auth"
    server = openldap.Slapd(tmp_path_factory.mktemp("recipe"), "", options=options)
    head = without(server.config.read_text(), r"(?m)^index .*\n")
    services = f"ou=services,{SUFFIX}"
    ldif = openldap.GROUPS_TOP + record(services, "organizationalUnit", ou="services")
    ldif += record(f"cn=aa,{services}", "person", cn="aa", sn="aa", userPassword=PASSWORD)
    ldif += openldap.group("grid", ("member", f"uid=t0,{openldap.BASE}"))
    for number in range(PEOPLE):
        values = [("voPersonCertificateDN", f"CN=t{number},C=NO")]
        if number == 1:
            values.append(("pwdAccountLockedTime", "000001010000Z"))
        ldif += openldap.person(f"t{number}", *values)
    server.config.write_text(head + database)
    run(tool("slapadd"), "-q", "-f", server.config, input=ldif)

    def restart(lines):
        server.stop()
        server.config.write_text(head + lines)
        return server.start().url

    with server:
        yield restart


def test_openldap(lab, slapd_with, findings):
    follow(lab, OPENLDAP, slapd_with(printed(OPENLDAP, "text")[0]))
    found = [groups_of(lab, cn) for cn in ("t0", "t1", LAST, "nobody")]
    assert (found, findings()) == ([["grid"], UNKNOWN, [], UNKNOWN], "")


@pytest.mark.parametrize(
    ("missing", "answers", "finding"),
    [
        ("limits .*\n", [["grid"], UNKNOWN], "warning.*at 500 entries.*size.prtotal.*as a DN"),
        ("voPersonCertificateDN,", ["Responder"] * 2, "fault.*may not search voPersonCertif"),
        (",cn(?=\n)", ["Responder", UNKNOWN], "no entry has cn"),
    ],
)
def test_openldap_with_less(lab, slapd_with, findings, missing, answers, finding):
    follow(lab, OPENLDAP, slapd_with(without(printed(OPENLDAP, "text")[0], missing)))
    assert [groups_of(lab, cn) for cn in ("t0", "t1")] == answers
    assert re.search(finding, findings())


AD_ROOT = f"OU=Test Recipe,{DOMAIN}"


@pytest.fixture(scope="module")
def domain(samba):
    """The bases inherit no rights. Three binds have the printed ones, a part of them, and none."""
    [printed_rights] = printed(AD, "text")
    rights = {"all": printed_rights, "list": without(printed_rights, "RP"), "none": ""}
    ldif = record(AD_ROOT, "organizationalUnit")
    for name in rights:
        values = {"sAMAccountName": f"recipe-{name}", "userAccountControl": "544"}
        ldif += record(f"CN={name},{AD_ROOT}", "user", **values)
    samba.add(ldif)
    descriptor = "O:DAG:DAD:P(A;CI;GA;;;DA)"
    for name, granted in rights.items():
        samba.set_password(f"recipe-{name}", PASSWORD)
        sid = samba.show("user", f"recipe-{name}")["objectSid"]
        descriptor += granted.strip().replace("BIND_SID", sid)
    samba.add_units([f"OU={u},{AD_ROOT}" for u in ("Staff", "Students", "Groups")], descriptor)
    ldif = ""
    for cn, unit, state in (
        ("staff", "Staff", {}),
        ("t0", "Students", {}),
        ("disabled", "Staff", {"userAccountControl": "546"}),
        ("expired", "Students", {"accountExpires": "132000000000000000"}),
    ):
        values = {"userAccountControl": "544", "mail": f"{cn}@example.org"} | state
        values["sAMAccountName"] = f"recipe-{cn}"
        values["userPrincipalName"] = f"recipe-{cn}@example.org"
        values["altSecurityIdentities"] = f"X509:<I>C=NO,CN=CA<S>C=NO,CN={cn}"
        ldif += record(f"CN={cn},OU={unit},{AD_ROOT}", "user", **values)
    groups = f"OU=Groups,{AD_ROOT}"
    ldif += record(f"CN=inner,{groups}", "group", member=f"CN=staff,OU=Staff,{AD_ROOT}")
    samba.add(ldif + record(f"CN=outer,{groups}", "group", member=f"CN=inner,{groups}"))
    with samba.copies(f"CN=t0,OU=Students,{AD_ROOT}", PEOPLE - 1):
        yield samba


def test_active_directory(lab, domain, findings):
    follow(lab, AD, domain.url, AD_ROOT, "recipe-all@example.test")
    found = [groups_of(lab, cn) for cn in ("staff", LAST, "disabled", "expired", "nobody")]
    assert (found, findings()) == ([["inner", "outer"], [], UNKNOWN, UNKNOWN, UNKNOWN], "")


@pytest.mark.parametrize(
    ("rights", "answer", "finding"),
    [
        ("list", "Responder", "fault.*bind"),
        # Without List contents, a base looks like an empty OU.
        ("none", "Responder", "fault.*shows no entries"),
    ],
)
def test_active_directory_with_less(lab, domain, findings, rights, answer, finding):
    follow(lab, AD, domain.url, AD_ROOT, f"recipe-{rights}@example.test")
    assert [groups_of(lab, cn) for cn in ("staff", "disabled")] == [answer] * 2
    assert re.search(finding, findings())


def freeipa_entries():
    """Every tenth person has a certificate, and the others have mapping data."""
    users, groups = (f"cn={name},cn=accounts,{SUFFIX}" for name in ("users", "groups"))
    services = f"cn=sysaccounts,cn=etc,{SUFFIX}"
    ldif = record(SUFFIX, "domain", dc="example")
    for dn in (f"cn=accounts,{SUFFIX}", users, groups, f"cn=etc,{SUFFIX}", services):
        ldif += record(dn, "nsContainer", cn=re.split("[=,]", dn)[1])
    bind = {"uid": "aa", "userPassword": PASSWORD}
    ldif += record(f"uid=aa,{services}", "account simpleSecurityObject", **bind)
    states = {
        1: {"krbPrincipalExpiration": "29990101000000Z"},
        2: {"krbPrincipalExpiration": "20200101000000Z"},
        3: {"nsAccountLock": "TRUE"},
    }
    for number in range(PEOPLE):
        uid = f"t{number}"
        values = {"uid": uid, "mail": f"{uid}@example.org"} | states.get(number, {})
        if number % 10 == 9:
            issued = pki.issue(f"CN={uid},C=NO", CA, private=pki.key("holder"))
            values["userCertificate;binary"] = der_of(issued.certificate)
        else:
            values["ipaCertMapData"] = f"X509:<I>C=NO,CN=CA<S>C=NO,CN={uid}"
        ldif += record(f"uid={uid},{users}", "account extensibleObject", **values)
    nested = record(f"cn=inner,{groups}", "groupOfNames nsMemberOf", member=f"uid=t0,{users}")
    return ldif, nested + record(f"cn=outer,{groups}", "groupOfNames", member=f"cn=inner,{groups}")


@pytest.fixture(scope="module")
def ds389_with(tmp_path_factory):
    """Gives a loaded server the printed rights and limits less `missing`, and returns its URL."""
    [recipe] = printed(DS389, "ldif")
    rights, limits, indexes = recipe.split("\n\n", 2)
    with Ds389(tmp_path_factory.mktemp("recipe")) as server:
        extend_389_schema(server)
        server.modify(
            "dn: cn=schema\nchangetype: modify\nadd: attributeTypes\n"
            "attributeTypes: ( 1.3.6.1.4.1.32473.2.2 NAME 'krbPrincipalExpiration'"
            " EQUALITY generalizedTimeMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )\n"
        )
        server.modify(indexes)
        people, groups = freeipa_entries()
        server.load(people)
        server.add(groups)

        def grant(missing=None, size_limit=-1):
            server.modify(rights.split("add: aci")[0] + "replace: aci\n")
            changes = f"{rights}\n\n{limits}\n"
            changes = changes.replace("nsSizeLimit: -1", f"nsSizeLimit: {size_limit}")
            server.modify(without(changes, missing) if missing else changes)
            return server.url

        yield grant


def test_389_with_the_entries_of_freeipa(lab, ds389_with, findings):
    follow(lab, DS389, ds389_with())
    found = [groups_of(lab, cn) for cn in ("t0", "t1", "t2", "t3", LAST, "nobody")]
    assert (found, findings()) == ([["inner", "outer"], [], UNKNOWN, UNKNOWN, [], UNKNOWN], "")


BOTH_LIMITS = "fault.*cannot be built.*nsSizeLimit and nsLookThroughLimit.*no later mapping"


@pytest.mark.parametrize(
    ("missing", "finding"),
    [
        ("nsLookThroughLimit: -1\n", "fault.*nsSizeLimit and nsLookThroughLimit"),
        (r"ipaCertMapData \|\| ", "fault.*may not search ipaCertMapData"),
    ],
)
def test_389_with_less(lab, ds389_with, findings, missing, finding):
    follow(lab, DS389, ds389_with(missing))
    assert groups_of(lab, LAST) == "Responder"
    assert re.search(finding, findings())


def test_389_under_an_empty_group_base_is_not_taken_for_no_groups(lab, ds389_with):
    follow(lab, DS389, ds389_with())
    head = (lab.folder / "aa.toml").read_text().split("[attributes")[0]
    for base, refused in ((f"cn=groups,cn=accounts,{SUFFIX}", False), ("", True)):
        groups = f'groups = {{ base = "{base}", filter = "(&(cn=inner)(member={{dn}}))" }}'
        lab.write("aa.toml", f"{head}[attributes.isMemberOf]\n{groups}\n")
        assert (groups_of(lab, "t0") == "Responder") == refused, lab.cause


def test_389_with_a_size_limit_below_one_page(lab, ds389_with, findings):
    """The default, 2,000, does no harm: it counts for each page of 500."""
    follow(lab, DS389, ds389_with(size_limit=100))
    assert groups_of(lab, LAST) == "Responder"
    assert re.search(BOTH_LIMITS, findings())


def test_389_as_its_limit_nears(lab, ds389_with):
    for missing, holders, expected in (
        (None, 4500, "None"),
        ("nsLookThroughLimit: -1\n", 3199, "None"),
        ("nsLookThroughLimit: -1\n", 3200, "a longer list fails.*nsLookThroughLimit"),
    ):
        follow(lab, DS389, ds389_with(missing))
        directory = lab.authority.site.directory
        limit = nearby_limit(directory.ldap, directory.settings.bases[0], holders)
        assert re.match(expected, str(limit))
