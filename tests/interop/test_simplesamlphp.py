import json
from pathlib import Path

import pytest

from aa.pki import generate
from tests.support import pki
from tests.support.lab import RELEASED, Lab
from tests.support.messages import MAIL, SP, USER
from tests.support.tools import installed, run, tool


def simplesamlphp(lab, proof="tls", party="sp"):
    installed("/usr/share/simplesamlphp")
    script = Path(__file__).with_name("simplesamlphp_client.php")
    arguments = (SP, *pki.files(pki.party(party)), lab.folder / "authority.xml", USER, proof)
    return run(tool("php"), "-d", "display_errors=stderr", script, *arguments, check=False)


def published(folder):
    """PHP checks the host name as well as the key."""
    lab = Lab(folder)
    generate.save(pki.issue("CN=127.0.0.1", private=pki.key("tls")), lab.folder / "keys/tls")
    lab.metadata()
    return lab


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    lab = published(tmp_path_factory.mktemp("served"))
    with lab.server():
        yield lab


@pytest.mark.parametrize("proof", ["tls", "signature"])
def test_simplesamlphp_gets_verified_attributes(served, proof):
    done = simplesamlphp(served, proof)
    assert done.returncode == 0, done.stderr
    attributes = json.loads(done.stdout)
    assert attributes[MAIL] == RELEASED["mail"]
    assert sorted(attributes.values()) == sorted(RELEASED.values())
    assert proof in served.audit[-1].values()
    assert "RequestDenied" in simplesamlphp(served, proof, "other").stderr


def test_simplesamlphp_really_verifies(tmp_path):
    lab = published(tmp_path)
    generate.save(pki.party("other"), lab.folder / "keys/signing")
    with lab.server():
        done = simplesamlphp(lab)
    assert (done.stdout, "Unable to validate Signature" in done.stderr) == ("", True), done.stderr
    assert lab.audit[-1]["status"] == "Success"
