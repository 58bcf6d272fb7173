import itertools
import json
import shutil
import sys

import pytest

from aa.base import progress
from aa.cli import main
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.light_lab import LightLab
from tests.support.messages import MAIL, SP, USER, entity, key_descriptor
from tests.support.slapd import Slapd, line, person

WIDER = POLICY.replace("grid-*", "*").replace('"mail", "isMemberOf"', '"isMemberOf"')
MORE = "".join(
    person(f"u{n}", ("voPersonCertificateDN", f"CN=u{n}"), ("isMemberOf", "payroll"))
    for n in range(4)
)
BY_FILTER = """
[[mapping]]
type = "filter"
suffix = "O=Example Grid,C=US"
extract.CN = "(?P<whole>.+)"
filter = "(&(cn={whole})(sn=User))"
"""


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "old")


@pytest.fixture
def new(lab, tmp_path):
    other = LightLab(tmp_path / "new")
    shutil.copytree(lab.folder, other.folder, dirs_exist_ok=True)
    return other


@pytest.fixture
def diff(cli, lab, new):
    def run(*options):
        result = cli("diff", lab.folder, new.folder, "--json", *options)
        return result.exit_code, json.loads(result.stdout)

    return run


def brief(changes):
    return [(c["rule"], c["attribute"], c["people"], c["requesters"]) for c in changes]


def test_a_renamed_rule_is_no_change(cli, lab, new):
    new.write("policy.toml", POLICY.replace('"portal"', '"gateway"'))
    result = cli("diff", lab.folder, new.folder)
    assert (result.exit_code, result.output) == (0, "1 person, 1 requester compared: no change\n")


def test_gains_come_first_with_counts_and_a_few_examples(cli, lab, new):
    for site in (lab, new):
        site.write("people.ldif", f"{PEOPLE}\n{MORE}")
    new.write("policy.toml", WIDER)
    result = cli("diff", lab.folder, new.folder)
    lines = result.output.splitlines()
    assert result.exit_code == 1
    assert lines[::4] == [
        "gain: isMemberOf, by rule portal: 5 people, 1 requester",
        "loss: mail, by rule portal: 5 people, 1 requester",
        "5 people, 1 requester compared: 1 gain(s), 1 loss(es)",
    ]
    assert lines[1] == f"    {USER}  to {SP}"


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_values_are_shown_only_on_request(cli, lab, new, form):
    new.write("policy.toml", WIDER)
    assert "payroll" not in cli("diff", lab.folder, new.folder, *form).output
    assert "payroll" in cli("diff", lab.folder, new.folder, *form, "--values").output


def test_it_changes_no_file(diff, new, tmp_path):
    def files():
        return {
            p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in tmp_path.rglob("*")
        }

    new.write("policy.toml", WIDER)
    before = files()
    assert diff()[0] == 1
    assert files() == before


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(lab, new, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress.time, "monotonic", itertools.count().__next__)
    with pytest.raises(SystemExit):
        main(["diff", str(lab.folder), str(new.folder)])
    shown = capsys.readouterr().err
    assert "comparing: person 0 of 1" in shown if terminal else shown == ""


def test_a_site_that_does_not_load_is_trouble(cli, lab, new):
    new.write("policy.toml", POLICY.replace('"mail"', '"mial"'))
    result = cli("diff", lab.folder, new.folder)
    assert result.exit_code == 2
    assert "unknown attribute mial" in result.stderr


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("aa.toml", "try_reversed_names = false", "root first"),
        ("aa.toml", "trust.require_crl = true", "which certificates count"),
        ("aa.toml", "limits.dn_bytes = 10", "[limits]"),
        ("aa.toml", "self_query.require_signed_query = true", "[self_query]"),
        ("aa.toml", f'requesters."{SP}".encrypt_assertion = true', "who can ask"),
        ("aa.toml", '[[mapping]]\ntype = "attribute"' + BY_FILTER, "cannot be listed"),
        ("metadata/sp.xml", entity(keys=key_descriptor(pki.party("tls"))), "who can ask"),
        ("people.ldif", PEOPLE + "voPersonCertificateIssuerDN: CN=Other\n", "lead to 1 entries"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_compared_is_never_no_change(cli, lab, new, name, content, words):
    new.configure(content) if name == "aa.toml" else new.write(name, content)
    result = cli("diff", lab.folder, new.folder)
    assert result.exit_code == 2
    assert words in result.output
    assert "no change" not in result.output


def test_names_that_only_a_filter_knows(diff, lab, new):
    people = PEOPLE + "cn: Test User 1\n"
    for site in (lab, new):
        site.configure(BY_FILTER)
        site.write("people.ldif", people)
    assert diff()[0] == 0
    expired = der_of(pki.issue(USER, CA, days=(-2, -1)).certificate)
    new.write("people.ldif", people + line("userCertificate;binary", expired))
    status, report = diff()
    assert (status, {loss["rule"] for loss in report["losses"]}) == (1, {"portal"})
    new.write("people.ldif", people.replace("cn: Test User 1", "cn: Test User 2"))
    assert diff()[0] == 2


def test_a_change_that_needs_the_principals_own_assurance(diff, lab, new):
    for site in (lab, new):
        site.configure('assurance.orders = [["urn:silver"]]')
        site.write("policy.toml", POLICY + 'minimum_assurance = "urn:silver"')
    assert diff()[0] == 0
    new.write("people.ldif", PEOPLE.replace("sn: User", "sn: Other"))
    status, report = diff()
    assert (status, report["not_compared"][0][:19]) == (2, "sn in self-queries:")


def test_metadata_alone_can_bring_a_gain(diff, lab, new):
    for site in (lab, new):
        site.write("policy.toml", POLICY.replace("values =", "only_requested = true\nvalues ="))
    new.write("metadata/sp.xml", entity(requests=f'<md:RequestedAttribute Name="{MAIL}"/>'))
    assert brief(diff()[1]["gains"]) == [("portal", "mail", 1, 1)]


def test_a_registered_certificate_alone_can_bring_a_gain(diff, lab, new):
    ca = f'{{ subject = "{CA.certificate.subject.rfc4514_string()}", floor = "urn:silver" }}'
    policy = POLICY.replace("values =", 'minimum_assurance = "urn:silver"\nvalues =')
    for site in (lab, new):
        site.configure(f'assurance.orders = [["urn:silver"]]\nca = [{ca}]')
        site.write("policy.toml", policy)
    new.write("people.ldif", PEOPLE + line("userCertificate;binary", der_of(HOLDER.certificate)))
    assert {gain["attribute"] for gain in diff()[1]["gains"]} == set(RELEASED)


def test_names_in_a_gridmap(diff, lab, new):
    for site, account in ((lab, "u1"), (new, "u2")):
        site.configure('[[mapping]]\ntype = "gridmap"\nfile = "grid-mapfile"')
        site.write("people.ldif", MORE)
        site.write("grid-mapfile", f'"/C=US/O=A, B/CN=Test" {account}\n')
    assert diff("--values")[1]["gains"][0]["examples"][0]["values"] == ["u2@example.org"]


@pytest.mark.parametrize(("limit", "status"), [("unlimited", 1), (3, 2)])
def test_a_server_is_compared_as_far_as_it_lists(diff, lab, new, tmp_path, limit, status):
    with Slapd(tmp_path / "slapd", MORE, options=f"sizelimit {limit}") as slapd:
        for site in (lab, new):
            site.configure(slapd.settings)
        new.write("policy.toml", WIDER)
        found, report = diff()
    assert found == status
    assert brief(report["gains"]) == [("portal", "isMemberOf", 4 if status == 1 else 2, 1)]
    assert ("stopped at 3" in str(report["not_compared"])) == (status == 2)
    found, report = diff()
    assert (found, "is down" in report["not_compared"][0]) == (2, True)
