import json

import pytest

from aa import Credential
from tests.support import pki
from tests.support.lab import PEOPLE, POLICY
from tests.support.messages import SP, UNKNOWN, USER, assert_valid, entity
from tests.support.slapd import Slapd, line
from tests.support.tools import free_port

INIT = ("--entity-id", "https://aa.example.org/saml", "--url", "https://localhost:8443")


@pytest.mark.parametrize(("flags", "bits"), [((), 3072), (("--key", "p256"), 256)])
def test_init_writes_a_site_that_passes_its_check_and_releases_nothing(cli, tmp_path, flags, bits):
    site = tmp_path / "new site"
    assert cli("init", site, *INIT, "--scope", "example.org", *flags).exit_code == 0
    assert {path.stat().st_mode & 0o777 for path in (site / "keys").iterdir()} == {0o600}
    assert (
        Credential.load(site / "keys/signing.crt", site / "keys/signing.key").key.key_size == bits
    )
    report = json.loads(cli("check", site, "--json").stdout)
    assert report["ok"]
    assert any("no rule releases anything" in warning for warning in report["warnings"])
    assert "\n[directory]" not in (site / "aa.toml").read_text()
    metadata = cli("metadata", site).stdout_bytes
    assert_valid(metadata)
    assert b'Location="https://localhost:8443/aa"' in metadata


def test_init_never_overwrites(cli, tmp_path):
    (tmp_path / "policy.toml").write_text("mine")
    result = cli("init", tmp_path, *INIT)
    assert (result.exit_code, "already has policy.toml" in result.stderr) == (1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("url", ["http://a", "https://a:port", "https://", "https://a/metadata"])
def test_init_refuses_a_bad_url_before_writing(cli, tmp_path, url):
    result = cli("init", tmp_path / "site", *INIT[:3], url)
    assert (result.exit_code, result.stderr[:11]) == (1, "Error: url:")
    assert not (tmp_path / "site").exists()


@pytest.mark.parametrize("command", ["serve", "check", "metadata"])
def test_a_folder_that_is_no_site(cli, tmp_path, command):
    result = cli(command, tmp_path)
    assert (result.exit_code, "aa init" in result.output) == (1, True)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda lab: (lab.folder / "keys/tls.key").unlink(), "tls.key: No such file"),
        (lambda lab: (lab.folder / "keys/tls.key").chmod(0o644), "chmod 600"),
        (lambda lab: lab.write("policy.toml", "[[rule]]"), "policy.toml: rule[1].id: this key is"),
        (lambda lab: lab.write("metadata/sp.xml", entity(keys="")), "has no signing key"),
        (
            lambda lab: lab.write(
                "metadata/sp.xml", entity(extra='validUntil="2001-01-01T00:00:00Z"')
            ),
            "expired at 2001",
        ),
    ],
)
def test_check_finds_faults(cli, lab, spoil, fault):
    assert cli("check", lab.folder).stdout.endswith("0 fault(s), 0 warning(s)\n")
    spoil(lab)
    result = cli("check", lab.folder)
    assert (result.exit_code, fault in result.stdout) == (1, True)


def test_check_warns_of_a_rule_for_nobody(cli, lab):
    lab.write("policy.toml", POLICY.replace(SP, SP + "/typo"))
    result = cli("check", lab.folder)
    assert (result.exit_code, f"no metadata describes {SP}/typo" in result.stdout) == (0, True)


def test_check_tries_the_directory(cli, lab, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        for settings, text in {
            slapd.settings: "0 fault(s)",
            slapd.settings.replace("ou=people", "ou=typo"): "directory.base does not exist",
            slapd.settings.replace(str(slapd.port), str(free_port())): "the directory is down",
        }.items():
            lab.configure(settings)
            assert text in cli("check", lab.folder).stdout


def test_explain_names_the_rule_behind_each_value(cli, lab):
    lab.write("policy.toml", POLICY + '[[rule]]\nid = "no-mail"\nrequesters = "*"\ndeny = "mail"')
    subject = "C=US, O=Example Grid, CN=Test User 1"
    result = cli("explain", lab.folder, "--requester", SP, "--subject", subject, "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["reversed"]) == (0, True)
    assert report["entry"] == "uid=test1,ou=people,dc=example,dc=org"
    assert [(v["attribute"], v["value"], v["released"], v["rule"]) for v in report["values"]] == [
        ("eduPersonPrincipalName", "test1@example.org", True, "portal"),
        ("mail", "test1@example.org", False, "no-mail"),
        ("isMemberOf", "grid-users", True, "portal"),
        ("isMemberOf", "payroll", False, "portal"),
    ]
    assert list((lab.folder / "state").iterdir()) == []


def test_explain_gives_the_true_cause_of_a_refusal(cli, lab):
    result = cli("explain", lab.folder, "--requester", SP, "--subject", "CN=Nobody")
    assert result.exit_code == 1
    assert UNKNOWN in result.stdout
    assert "no entry matches" in result.stdout


def test_directory_values_cannot_drive_the_terminal(cli, lab):
    lab.write("people.ldif", PEOPLE + line("mail", "\x1b[2J\nfake \u202e") + line("mail", b"\xff"))
    output = cli("explain", lab.folder, "--requester", SP, "--subject", USER, color=True).stdout
    assert r"\x1b[2J\nfake \u202e" in output
    assert r"\udcff" in output


def test_inspect_reads_names_and_certificates(cli):
    name = json.loads(cli("inspect", "S=Ohio, CN=A  B", "--json").stdout)
    assert name == {
        "subject": "ST=Ohio,CN=A  B",
        "slash_form": "/CN=A  B/ST=Ohio",
        "canonical": "ST=ohio,CN=a b",
        "also_tried_as": "CN=A  B,ST=Ohio",
    }
    path = pki.files(pki.issue(USER, pki.party("ca")))[0]
    certificate = json.loads(cli("inspect", path, "--json").stdout)
    assert (certificate["subject"], certificate["issuer"]) == (USER, "CN=ca.example.org")
    assert "no such file" in cli("inspect", "missing.pem").stderr


def test_a_dn_under_an_ascii_locale(cli):
    def inspect(encoding):
        return cli("inspect", "CN=é".encode(encoding).decode("ascii", "surrogateescape"), "--json")

    assert json.loads(inspect("utf-8").stdout)["subject"] == "CN=é"
    assert "neither in the locale's encoding nor in UTF-8" in inspect("latin-1").stderr
