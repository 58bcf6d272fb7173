"""A file that is not read, a value that can match nothing, and TOML as people type it."""

import json

import pytest

from tests.support.light_lab import LightLab


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "site")


def findings(cli, lab):
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    return [(level, text) for level in ("faults", "warnings", "notes") for text in report[level]]


@pytest.mark.parametrize(
    ("name", "level"),
    [
        *((f"metadata/{name}", "warnings") for name in ("wiki.crt", "Metadata", "wiki.xml.txt")),
        ("metadata/more/wiki.xml", "warnings"),
        ("trust/ca.namespaces.txt", "warnings"),
        *((name, "warnings") for name in ("policy.toml.txt", "Policy.toml", "deny.toml")),
        ("Metadata/wiki.xml", "warnings"),
        ("wiki.xml", "notes"),
        ("keys/old.key", "notes"),
        *((name, None) for name in ("README.md", "metadata/.gitkeep", "trust/ca.info", "state/x")),
    ],
)
def test_a_file_that_is_not_read_is_named(lab, cli, name, level):
    before = findings(cli, lab)
    (lab.folder / name).parent.mkdir(exist_ok=True)
    lab.write(name, "text")
    new = [finding for finding in findings(cli, lab) if finding not in before]
    if name.startswith("keys/"):  # The light lab's encryption key is not read either.
        new = [(found, text) for found, text in new if "old.key" in text]
    assert [found for found, _ in new] == ([level] if level else [])
    assert all(any(part in text for part in name.split("/")[-2:]) for _, text in new)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ('values.isMemberOf = "grid-*"', None),
        ('values.isMemberOf = "grid-.*"', "regular expression"),
        ('values.isMemberOf = "grid.*"', "matches no sampled value"),
        ('values.isMemberOf = "Grid-Users"', "only in another case"),
        ('principal.mail = "^test"', "regular expression"),
    ],
)
def test_a_release_that_can_match_nothing(lab, cli, keys, warning):
    lab.write(
        "policy.toml", f'[[rule]]\nid = "a"\nrequesters = "*"\nrelease = "isMemberOf"\n{keys}'
    )
    found = [(level, warning in text) for level, text in findings(cli, lab) if "rule 'a'" in text]
    assert found == ([("warnings", True)] if warning else [])


@pytest.mark.parametrize(("end", "warns"), [("\n", False), (" \n", True), ("\u00a0", True)])
def test_a_salt_that_ends_in_a_space_even_while_the_directory_is_down(lab, cli, end, warns):
    lab.write("salt", "5a" * 16 + end).chmod(0o600)
    lab.configure(
        'attributes.pairwise-id = { source = "uid", pairwise.salt_file = "salt" }\n'
        f'directory = {{ url = "ldap://127.0.0.1:{lab.port}", base = "dc=org" }}'
    )
    assert any("white space" in text for _, text in findings(cli, lab)) == warns


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("try_reversed_names = True", "true or false"),
        ("server.listen = \u201c127.0.0.1:1\u201d", "curly quotes"),
        ("assertion_seconds\u00a0= 5", "no-break"),
        ("assertion_seconds =\u00a05", "no-break"),
        ("[attributes]\n[attributes]", "there already"),
        ("assertion_seconds = 5\nassertion_seconds = 6", "set twice"),
        ("server.listen = localhost", "needs quotes"),
        ('server.listen = "localhost\n', "closing quote"),
        (r'directory.ldif = "C:\data"', "single quotes"),
        ("assertion_seconds: 5", "write key ="),
        ("; a comment", "begins with #"),
    ],
)
def test_toml_errors_show_the_line_and_a_hint(lab, cli, line, hint):
    lab.configure(line)
    [(_, text)] = findings(cli, lab)
    assert hint in text and line.split()[-1][:4] in text


def test_a_line_that_may_hold_a_secret_is_not_shown(lab, cli):
    lab.configure("password = hunter2")
    assert "hunter2" not in findings(cli, lab)[0][1]
