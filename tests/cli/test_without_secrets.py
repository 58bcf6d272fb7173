"""`aa explain` and `aa diff` on a site as it lies in version control."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from aa.pki import generate
from tests.support import pki
from tests.support.lab import PEOPLE, POLICY
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER
from tests.support.slapd import ADMIN, PASSWORD, Slapd
from tests.support.tools import ROOT, run

SECRETS = """
audit.subject_key_file = "keys/audit"
store = { url = "redis://127.0.0.1:1", password_file = "keys/redis" }
"""
SALTED = 'attributes.eduPersonTargetedID = { source = "uid", pairwise.salt_file = "keys/salt" }\n'
WITH_ID = POLICY.replace('release = ["edu', 'release = ["eduPersonTargetedID", "edu')


@pytest.fixture
def sites(tmp_path):
    return LightLab(tmp_path / "old"), LightLab(tmp_path / "new")


def strip(*labs, settings=SECRETS):
    for lab in labs:
        lab.configure(settings)
        shutil.rmtree(lab.folder / "keys")


def explain(cli, lab):
    result = cli("explain", lab.folder, "--requester", SP, "--subject", USER, "--json")
    return result.exit_code, json.loads(result.stdout)


def diff(cli, sites):
    result = cli("diff", *(lab.folder for lab in sites))
    return result.exit_code, result.stdout


def test_the_manuals_job_passes_until_somebody_gains(sites, tmp_path):
    strip(*sites)
    manual = (ROOT / "docs").rglob("diff.md")
    [script] = re.findall(r"(?s)policy in CI.*?```sh\n(.*?)```", next(manual).read_text())
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "check": False}
    assert run("sh", "-ec", script, **options).returncode == 0
    sites[1].write("policy.toml", POLICY.replace("grid-*", "*"))
    assert run("sh", "-ec", script, **options).returncode == 1


def test_no_key_is_needed_and_diff_says_that_it_saw_none(sites, cli):
    strip(*sites)
    status, report = explain(cli, sites[0])
    assert (status, "audited_as" in report, "not_worked_out" in report) == (0, False, False)
    status, output = diff(cli, sites)
    assert (status, "the keys were not compared" in output) == (0, True)
    assert cli("check", sites[0].folder).exit_code == 1


@pytest.mark.parametrize("old_has_its_salt", [False, True])
def test_without_a_salt(sites, cli, old_has_its_salt):
    strip(*sites, settings=SALTED)
    old, new = sites
    for lab in sites:
        lab.write("policy.toml", WITH_ID)
    if old_has_its_salt:
        (old.folder / "keys").mkdir()
        old.write("keys/salt", "5a" * 16)
    status, output = diff(cli, sites)
    assert (status, "no change" in output, "0 gain(s)" in output) == (2, False, True)
    assert "not compared: pairwise identifiers" in output
    status, report = explain(cli, new)
    values = {item["attribute"]: item["value"] for item in report["values"]}
    assert (status, values["eduPersonTargetedID"]) == (0, "(not worked out)")
    denial = 'principal.eduPersonTargetedID = "a*"\ndeny = "mail"'
    new.write("policy.toml", f'{WITH_ID}[[rule]]\nid = "b"\nrequesters = "*"\n{denial}')
    status, report = explain(cli, new)
    assert (status, report["status"]) == (2, "unknown")


def test_without_the_directorys_password(sites, cli, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        for lab in sites:
            lab.configure(f'{slapd.settings}bind_dn = "{ADMIN}"\npassword_file = "keys/ldap"')
        status, report = explain(cli, sites[0])
        assert (status, report["rules"], report["status"]) == (2, ["portal"], "unknown")
        assert "keys/ldap cannot be read" in report["not_worked_out"][0]
        status, output = diff(cli, sites)
        assert (status, "no change" in output, "keys/ldap" in output) == (2, False, True)
        for lab in sites:
            lab.write("keys/ldap", PASSWORD)
        assert (explain(cli, sites[0])[0], diff(cli, sites)[0]) == (0, 0)


@pytest.mark.parametrize(("use", "effect"), [("signing", "will refuse"), ("tls", "cannot connect")])
def test_a_key_that_was_never_published_is_no_harmless_change(sites, cli, use, effect):
    old, new = sites
    for lab in sites:
        generate.save(pki.party("next", "p256"), lab.folder / "keys/next")
        for key in lab.folder.glob("keys/*.key"):
            key.unlink()
    usual, following = (
        f'{{ key = "keys/{s}.key", certificate = "keys/{s}.crt" }}' for s in (use, "next")
    )
    new.configure(f"keys.{use} = [{following}, {usual}]")
    status, output = diff(cli, sites)
    assert (status, effect in output) == (2, True)
    old.configure(f"keys.{use} = [{usual}, {following}]")
    assert diff(cli, sites)[0] == 0
