import re

import pytest

from aa.pki import generate
from tests.support import pki
from tests.support.lab import CA, PEOPLE, POLICY
from tests.support.messages import entity, stamp
from tests.support.reports import findings
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person
from tests.support.tools import free_port

# The one odd address lies beyond the first sample.
CROWD = (
    f"{PEOPLE}\n{GROUPS_TOP}"
    + "".join(person(f"p{n}", ("mail", f"p{n}@example.org")) for n in range(30))
    + person("odd").replace("odd@example.org", "odd@other.example")
    + group("named", ("member", f"uid=p1,{BASE}"), ("l", "Here"))
    + group("nameless", ("member", f"uid=test1,{BASE}"))
)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (
            lambda lab: generate.save(
                pki.issue("CN=a", days=(-1, 9), extensions=[pki.address("127.0.0.1")]),
                lab.folder / "keys/tls",
            ),
            "warnings: .*tls.crt: it expires at",
        ),
        (lambda lab: lab.trust(pki.ca("CN=Sub", CA, days=(-1, 9))), "warnings: .*CN=Sub expires"),
        (
            lambda lab: lab.write("trust/a.r0", pki.crl(CA, days=(-1, 1))),
            "warnings: .*CRL .* expires",
        ),
        (
            lambda lab: lab.write("trust/a.r0", pki.crl(CA, days=(-2, -1))),
            "faults: .*CRL .* expired",
        ),
        (lambda lab: lab.write("trust/a.r0", pki.crl(pki.ca())), "faults: .*not signed by it"),
        (lambda lab: lab.configure("trust.require_crl = true"), "faults: .*CRL .* is required"),
        (lambda lab: lab.configure("[[ca]]\nsubject = 'CN=Typo'"), "faults: .*CN=Typo is not in"),
        (
            lambda lab: lab.write(
                "metadata/sp.xml", entity(extra=f'validUntil="{stamp(pki.now() + pki.DAY)}"')
            ),
            "warnings: metadata: .* expires",
        ),
        (
            lambda lab: lab.configure(f"store.url = 'redis://127.0.0.1:{free_port()}'"),
            "faults: aa.toml: store: the replay store is down",
        ),
    ],
)
def test_what_is_wrong_or_soon_will_be(cli, lab, spoil, expected):
    assert findings(cli, lab) == []
    spoil(lab)
    [finding] = findings(cli, lab)
    assert re.match(expected, finding)


@pytest.mark.parametrize("ldap", [False, True])
def test_a_subject_attribute_that_matches_nothing(cli, lab, tmp_path, ldap):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        for mapping, warned in {
            "": False,
            'attribute = "voPersonCertDN"': True,
            'attribute = "gridSubject"': True,
            'syntax = "slash"': True,
        }.items():
            lab.configure(slapd.settings * ldap + f'[[mapping]]\ntype = "attribute"\n{mapping}')
            found = findings(cli, lab)
            assert sum("no entry has a usable" in text for text in found) == warned
            assert bool(found) == warned


@pytest.mark.parametrize("ldap", [False, True])
def test_a_denial_that_tests_what_the_directory_never_gives(cli, lab, tmp_path, ldap):
    denial = "[[rule]]\nid = 'd'\nrequesters = '*'\nprincipal.title = 'x'\ndeny = 'mail'"
    lab.write("policy.toml", POLICY + denial)
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        for definition, warned in {
            "source = 'sn'": False,
            "source = 'surname'": False,
            "source = 'employeeType'": True,
            "values = 'x'": False,
        }.items():
            lab.configure(slapd.settings * ldap + f"[attributes.title]\n{definition}")
            found = findings(cli, lab)
            assert len(found) == warned, definition
            assert all(text.startswith("warnings: policy.toml: rule 'd' denies") for text in found)


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("check") / "slapd", CROWD) as server:
        yield server


@pytest.mark.parametrize("ldap", [False, True])
@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ('eduPersonPrincipalName = { source = "uid", scope = "example.org" }', None),
        ('eduPersonPrincipalName = { source = "mail", scope = "example.org" }', "get a second"),
        ('eduPersonPrincipalName = { source = "uid", scope = "example.net" }', "'example.net' is"),
        ('eduPersonPrincipalName = { source = "mail" }', "'other.example' is not published"),
        ('eduPersonPrincipalName = { source = "uid" }', "has no @scope"),
        ('eduPersonPrincipalName = { values = "a@example.net" }', "'example.net' is"),
        ('title = { source = "givenNme" }', "attributes.title: .* givenNme"),
        ('title = { source = "givenName" }', None),
        (f'title.groups = {{ base = "{GROUPS}", filter = "(member={{dn}})" }}', None),
        (
            f'title.groups = {{ base = "{GROUPS}", filter = "(member={{dn}})", name = "l" }}',
            "faults: .*uid=test1.* has no l that",
        ),
    ],
)
def test_sources_and_scopes(cli, lab, slapd, ldap, definition, expected):
    lab.write("people.ldif", CROWD)
    lab.configure(slapd.settings * ldap + f"[attributes]\n{definition}")
    found = findings(cli, lab)
    assert [bool(re.search(expected, text)) for text in found] == [True] * bool(expected), found


def test_a_released_attribute_that_no_entry_has(cli, lab):
    lab.write("policy.toml", POLICY.replace('"givenName"', '"title"'))
    [finding] = findings(cli, lab)
    assert finding.startswith("warnings: policy.toml: rule 'self': title: no entry has title")


def test_a_second_url_is_tried_by_itself(cli, lab, slapd):
    dead = f"ldap://127.0.0.1:{free_port()}"
    lab.configure(re.sub(r'(?m)^url = (".*")', rf'url = [\1, "{dead}"]', slapd.settings))
    [finding] = findings(cli, lab)
    assert re.match(f"faults: .*{dead}", finding)


def test_the_type_for_a_server_that_is_no_domain_controller(cli, lab, slapd):
    lab.configure(slapd.settings + 'type = "active-directory"')
    assert "does not say that it is a domain controller" in findings(cli, lab)[0]


def test_an_index_that_cannot_be_built(cli, lab, tmp_path):
    crowd = "".join(person(f"p{n}", ("description", f"X509:<S>CN=p{n}")) for n in range(30))
    mapping = '[[mapping]]\ntype = "attribute"\nattribute = "description"\n'
    mapping += 'syntax = "altSecurityIdentities"\n'
    issuer = CA.certificate.subject.rfc4514_string()
    with Slapd(tmp_path / "slapd", f"{PEOPLE}\n{crowd}", options="sizelimit 20") as slapd:
        for more, expected in {
            "": "warnings: .*cannot be built.*size limit.*only the usual spellings",
            f'issuers = "{issuer}"': "faults: .*cannot be built.*is refused",
        }.items():
            lab.configure(slapd.settings + mapping + more)
            [finding] = findings(cli, lab)
            assert re.match(expected, finding)


def test_the_groups_of_a_container_are_not_searched_for(cli, lab, slapd):
    search = "(&(member={dn})(!(description={uid})))"
    groups = f'[attributes.title.groups]\nbase = "{GROUPS}"\nfilter = "{search}"'
    lab.configure(f'{slapd.settings}[[mapping]]\ntype = "entry"\n{groups}')
    assert [text for text in findings(cli, lab) if text.startswith("faults")] == []


def test_a_second_url_with_a_bad_certificate(cli, lab, slapd, tmp_path):
    with Slapd(tmp_path / "other", PEOPLE) as other:
        for second, faults in (slapd.url, 0), (other.ldaps_url, 1):
            urls = f'url = ["{slapd.ldaps_url}", "{second}"]'
            lab.configure(f'[directory]\n{urls}\nbase = "{BASE}"\nca_file = "{slapd.ca_file}"')
            found = findings(cli, lab)
            assert len(found) == faults, found
    assert re.match(f"faults: .*{other.ldaps_url}.*certificate", found[0])


def test_now_compared_with_what_is_no_time(cli, lab):
    lab.configure('[directory]\nfilter = "(title>={now})"')
    for value, wrong in ("99990101000000Z", False), ("30000", True):
        lab.write("people.ldif", f"{PEOPLE}title: {value}\n")
        assert any("a value is not one" in text for text in findings(cli, lab)) == wrong
