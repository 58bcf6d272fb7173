"""What ppolicy, Kanidm and lldap do differently."""

import re

import pytest

from aa.directory.entries import Base, Search
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.site.site import Site
from tests.support.lab import POLICY
from tests.support.ldap_mock import MockLdap, done, entry
from tests.support.light_lab import LightLab
from tests.support.messages import UNKNOWN, query
from tests.support.reports import findings
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, person
from tests.support.tools import ROOT, run, tool

SUFFIX = "dc=example,dc=org"


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "site")


def member(uid, *pairs):
    return person(uid, ("voPersonCertificateDN", f"CN={uid},C=US"), *pairs)


def status(lab, uid):
    return lab.ask(query(f"CN={uid},C=US")).status


def test_only_a_permanent_lock_disables(lab, cli, tmp_path):
    recipe = re.search(r"filter = .*pwdAcc.*", (ROOT / "docs/directories.md").read_text())[0]
    ldif = member("mistyped", ("userPassword", "right")) + member("left", ("userPassword", "right"))
    ldif += f"dn: cn=policy,{SUFFIX}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\n"
    ldif += "pwdAttribute: 2.5.4.35\npwdLockout: TRUE\npwdMaxFailure: 3\n"
    with Slapd(tmp_path / "slapd", ldif, options="moduleload ppolicy") as server:
        server.stop()
        overlay = f'overlay ppolicy\nppolicy_default "cn=policy,{SUFFIX}"\n'
        server.config.write_text(server.config.read_text() + overlay)
        server.start()
        lab.configure(server.settings + recipe)
        assert not [text for text in findings(cli, lab) if "directory" in text]
        server.modify(
            f"dn: uid=left,{BASE}\nchangetype: modify\nadd: pwdAccountLockedTime\n"
            "pwdAccountLockedTime: 000001010000Z\n"
        )
        for uid in ("mistyped", "left") * 3:
            bind = ("-x", "-H", server.url, "-D", f"uid={uid},{BASE}", "-w", "wrong")
            assert run(tool("ldapwhoami"), *bind, check=False).returncode == 49
        assert (status(lab, "mistyped"), status(lab, "left")) == ("Success", UNKNOWN)

        lab.configure(server.settings + "filter = '(!(pwdAccountLockedTime=*))'")
        assert status(lab, "mistyped") == UNKNOWN
        [warning] = [text for text in findings(cli, lab) if "directory" in text]
        assert re.match("warnings.*wrong passwords.*=000001010000Z", warning)


@pytest.fixture(scope="module")
def kanidm(tmp_path_factory):
    spn = "attributetype ( 1.3.6.1.4.1.32473.2.1 NAME 'spn' SUP description )"
    ldif = GROUPS_TOP + member("free")
    for uid, rdn in (("spn", "spn=barred@example.org"), ("cn", "cn=barred")):
        ldif += member(uid, ("memberOf", f"{rdn},{GROUPS}"))
        ldif += f"dn: {rdn},{GROUPS}\nobjectClass: device\nobjectClass: extensibleObject\n"
        ldif += f"cn: barred\nname: barred\nmember: uid={uid},{BASE}\n\n"
    with Slapd(tmp_path_factory.mktemp("kanidm"), ldif, options=spn) as server:
        yield server


@pytest.mark.parametrize("name", ["name", "cn"])
@pytest.mark.parametrize("search", ["", "filter = '(member={dn})'"])
def test_a_denial_by_the_short_name_of_an_spn(lab, cli, kanidm, name, search):
    groups = f"[attributes.title.groups]\nbase = '{GROUPS}'\nname = '{name}'\n{search}"
    lab.configure(kanidm.settings + groups)
    denial = "[[rule]]\nid = 'd'\nrequesters = '*'\nprincipal.title = 'barred'\ndeny = 'mail'"
    lab.write("policy.toml", POLICY + denial)
    answers = {uid: lab.ask(query(f"CN={uid},C=US")) for uid in ("free", "spn", "cn")}
    assert [uid for uid in answers if "mail" in answers[uid].attributes] == ["free"]
    assert [uid for uid in answers if answers[uid].status == "Responder"] == ["spn"] * (not search)
    faults = [text for text in findings(cli, lab) if text.startswith("faults")]
    assert any(f"{name} is ignored" in text for text in faults) == (not search)


def lldap(uids, code=0):
    """Whatever the scope, it gives the entries at or below the base. The suffix has none."""

    def answer(base, asked):
        entries = []
        for uid in uids:
            held = {"mail": [f"{uid}@example.org"], "voPersonCertificateDN": [f"CN={uid},C=US"]}
            if (dn := f"uid={uid},{BASE}").endswith(base):
                entries.append(entry(dn, {name: held[name] for name in asked if name in held}))
        return [*entries, done(code)]

    return MockLdap(answer)


@pytest.mark.parametrize("uids", [["a"], ["a", "b", "c"]])
def test_lldap_works_at_its_suffix(lab, cli, uids):
    with lldap(uids) as server:
        lab.configure(f"[directory]\nurl = '{server.url}'\nbase = '{SUFFIX}'")
        assert lab.ask(query("CN=a,C=US")).attributes == {"mail": ["a@example.org"]}
        assert status(lab, "nobody") == UNKNOWN
        assert not [text for text in findings(cli, lab) if text.startswith("faults")]
        with lab.server(), lab.connect(None) as wire:
            assert wire.get("/readyz")[0] == 200

        directory, suffix = Site(lab.folder).directory.ldap, Base.written(SUFFIX)
        assert directory.locate(suffix) == suffix.name
        assert directory.locate(Base.written("dc=exmaple,dc=org")) is None
        assert directory.search(Search(suffix, ANYTHING, ("mail",), 1, subtree=False)) == []


def test_other_entries_up_to_a_size_limit_show_only_that_the_base_exists(lab):
    with lldap(["a"], code=4) as server:
        lab.configure(f"[directory]\nurl = '{server.url}'\nbase = '{SUFFIX}'")
        directory, suffix = Site(lab.folder).directory.ldap, Base.written(SUFFIX)
        assert directory.locate(suffix) == suffix.name
        with pytest.raises(DirectoryError, match="one entry with others"):
            directory.search(Search(suffix, ANYTHING, ("mail",), 1, subtree=False))
