"""No command ends in a traceback, and no failure looks like a result."""

import os
import re
import subprocess

import pytest

from aa.base.errors import InputError, StatusError, TransportError, VerificationError
from aa.cli import COMMANDS, main
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER
from tests.support.slapd import line
from tests.support.tools import AA

CLIENTS = ("query", "self-query", "verify")
HAVE_A_NO = ("check", "explain", "diff", *CLIENTS)


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "site")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("name", COMMANDS)
def test_whatever_stops_a_command(cli, monkeypatch, name):
    command = main.get_command(None, name)
    monkeypatch.setattr(command, "params", [])

    def stopped_by(error):
        monkeypatch.setattr(command, "callback", raising(error))
        return cli(name)

    result = stopped_by(KeyError("a secret"))
    assert result.exit_code == 2
    assert re.fullmatch(r"Error: internal error: KeyError at aa\.[\w.]+:\d+\n", result.output)
    failed = 2 if name in HAVE_A_NO else 1
    for error in (InputError("why"), TransportError("why"), OSError("why")):
        result = stopped_by(error)
        assert (result.exit_code, result.stderr) == (failed, "Error: why\n")
    for error in (VerificationError("no"), StatusError(("urn:Requester",), "no")):
        assert stopped_by(error).exit_code == (1 if name in CLIENTS else failed)
    assert stopped_by(KeyboardInterrupt()).exit_code == 130


def test_explain_tells_a_refusal_from_a_failure(cli, lab, monkeypatch):
    def status(subject):
        return cli("explain", lab.folder, "--requester", SP, "--subject", subject).exit_code

    assert [status(subject) for subject in (USER, "CN=Nobody", "missing.crt")] == [0, 1, 2]
    monkeypatch.setattr("aa.authority.steps.grant", raising(KeyError()))
    assert status(USER) == 2


def test_output_that_cannot_be_written_is_no_change(lab):
    command = [*AA, "diff", lab.folder, lab.folder]
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as closed:
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, check=False)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("days", "status"), [((-1, 7), 0), ((-7, -1), 2)])
def test_diff_with_a_stale_crl(cli, lab, days, status):
    lab.write("people.ldif", PEOPLE + line("userCertificate;binary", HOLDER.der_chain[0]))
    lab.write("trust/ca.crl", pki.crl(CA, days=days))
    result = cli("diff", lab.folder, lab.folder)
    assert (result.exit_code, "not compared: 1 subject" in result.stdout) == (status, status == 2)
