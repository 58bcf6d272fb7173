import json
from pathlib import Path

import pytest

from aa.pki import generate
from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.messages import AUTHORITY, USER, entity
from tests.support.tools import installed, run


def lasso(lab):
    installed("/usr/lib/python3/dist-packages/lasso.py")
    certificate, key = pki.files(pki.party("sp"))
    files = (lab.folder / "metadata/sp.xml", key, certificate, lab.folder / "authority.xml")
    script = Path(__file__).with_name("lasso_client.py")
    with lab.server():
        return run("/usr/bin/python3", script, *files, AUTHORITY, USER, check=False)


@pytest.fixture
def lab(lab):
    lab.write("metadata/sp.xml", entity(sso=True))
    lab.settings("sign_response = true")
    lab.metadata()
    return lab


def test_lasso_gets_verified_attributes(lab):
    done = lasso(lab)
    assert json.loads(done.stdout or "null") == RELEASED, done.stderr


def test_lasso_really_verifies(lab):
    generate.save(pki.party("other"), lab.folder / "keys/signing")
    assert "Signature" in lasso(lab).stderr
    assert lab.audit[-1]["status"] == "Success"
