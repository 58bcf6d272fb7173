import json
import re

import pytest

from aa.pki import generate
from tests.support import pki
from tests.support.lab import CA, PEOPLE, POLICY
from tests.support.messages import entity, stamp
from tests.support.slapd import Slapd
from tests.support.tools import free_port


def findings(cli, lab):
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    return [f"{level}: {text}" for level in ("faults", "warnings") for text in report[level]]


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (
            lambda lab: generate.save(pki.issue("CN=a", days=(-1, 9)), lab.folder / "keys/tls"),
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
            assert ["no entry has a usable" in text for text in findings(cli, lab)] == [
                True
            ] * warned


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
