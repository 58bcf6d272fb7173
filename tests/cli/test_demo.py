import re
import subprocess
from pathlib import Path

from tests.support.tools import AA, run


def test_the_demo_shows_answers_and_refusals():
    output = run(*AA, "demo").stdout
    assert "isMemberOf              grid-users\n\n" in output
    assert "UnknownPrincipal" in output
    assert "RequestDenied" in output
    assert "encrypted.\n    eduPersonPrincipalName" in output
    assert output.count("urn:example:grid:submit-jobs") == 3
    assert re.search(r"(?s)NoAuthnContext.*\(assurance\) +urn:example:assurance:silver", output)
    assert "not bound to the presenter's certificate" in output


def test_the_commands_that_keep_prints_work_and_nothing_is_left_behind():
    with subprocess.Popen([*AA, "demo", "--keep"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            lines = iter(demo.stdout.readline, "")
            folder = Path(next(line for line in lines if line.startswith("    cd ")).split()[1])
            for command in lines:
                assert "Test User" in run(command, shell=True, cwd=folder).stdout
                if " inspect " in command:
                    break
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not folder.exists()
