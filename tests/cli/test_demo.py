import json
import re
import subprocess
from pathlib import Path

import pytest

from aa import Credential
from tests.support.lab import Wire, tls_context
from tests.support.tools import AA, ROOT, run


@pytest.fixture(scope="module")
def output():
    return run(*AA, "demo").stdout


def test_the_readme_shows_what_the_demo_prints(output):
    [shown] = re.findall(r"(?ms)^```text\n(.*?)^```", (ROOT / "README.md").read_text())
    assert "grid-users" in shown
    assert shown in output


def test_the_demo_shows_answers_and_refusals(output):
    assert "isMemberOf              grid-users\n\n" in output
    assert "UnknownPrincipal" in output
    assert "RequestDenied" in output
    assert "encrypted.\n    eduPersonPrincipalName" in output
    assert output.count("urn:example:grid:submit-jobs") == 3
    assert re.search(r"(?s)NoAuthnContext.*\(assurance\) +urn:example:assurance:silver", output)
    assert "not bound to the presenter's certificate" in output


def test_the_demo_shows_a_look_up_and_a_refused_one(output):
    attributes = json.loads(re.search(r"without SAML.\n(.*)", output)[1])
    assert attributes["isMemberOf"] == ["grid-users"]
    assert re.search(r"revoked.\n +refused: .*certificate: Revoked", output)


def test_the_commands_that_keep_prints_work_and_nothing_is_left_behind():
    with subprocess.Popen([*AA, "demo", "--keep"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            lines = iter(demo.stdout.readline, "")
            bundle = next(line for line in lines if "Import " in line).split()[1]
            user = Credential.load(bundle, password=next(lines).split()[-1])
            host, path = re.search(r"https://([^/]+)(\S+)", next(lines)).groups()
            with Wire(host, context=tls_context(user)) as wire:
                assert b"test1@example.org" in wire.get(path)[1]
            folder = Path(next(line for line in lines if line.startswith("    cd ")).split()[1])
            curl = next(lines)
            assert curl.split()[0] == "curl"
            answer = json.loads(run(curl, shell=True, cwd=folder).stdout)
            assert answer["attributes"]["mail"] == ["test1@example.org"]
            refused = run(curl.replace("user1.crt", "user1-revoked.crt"), shell=True, cwd=folder)
            assert json.loads(refused.stdout)["certificate"] == "Revoked"
            for command in lines:
                assert "Test User" in run(command, shell=True, cwd=folder).stdout
                if " inspect " in command:
                    break
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not folder.exists()
