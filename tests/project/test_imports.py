"""A command loads only what it uses. import-linter checks the direction of imports."""

import sys

import pytest

import aa
from tests.support.tools import ROOT, run

SERVER = {
    "OpenSSL",
    "gunicorn",
    "jinja2",
    "ldap3",
    "prometheus_client",
    "pydantic",
    "redis",
    "spyne",
    "uvloop",
}
CLIENT = {"cryptography", "lxml", "signxml", "urllib3", "xmlsec"}


def loaded(*arguments):
    report = run(sys.executable, "-X", "importtime", *arguments, cwd=ROOT).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_the_version_and_the_help_load_no_library_but_click(flag):
    assert loaded("-m", "aa", flag) & {"click", *SERVER, *CLIENT} == {"click"}


def test_the_client_loads_no_server_library():
    assert loaded("-c", "from aa import *") & (SERVER | CLIENT) == CLIENT
    assert loaded("-m", "aa", "query", "--help") & (SERVER | CLIENT) == CLIENT
    assert "pydantic" in loaded("-m", "aa", "check", "--help")


def test_every_public_name_is_there_and_no_other():
    assert [getattr(aa, name).__name__ for name in aa.__all__] == aa.__all__
    assert set(aa.__all__) <= set(dir(aa))
    assert not hasattr(aa, "Site")
