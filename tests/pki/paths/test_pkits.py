"""NIST's path validation suite. A file's name gives its verdict."""

import json
import re
import shutil
from datetime import UTC, datetime

import pytest

from aa import VerificationError
from aa.site.site import Site
from tests.support.lab import Lab
from tests.support.tools import ROOT, public_data

ANCHOR = "TrustAnchorRootCertificate.crt"
NOW = datetime(2026, 1, 1, tzinfo=UTC)
MANUAL = (ROOT / "docs/trust.md").read_text()
# Each row of the manual's table: a valid path that we refuse, and words of our cause.
REFUSED_THOUGH_VALID = dict(re.findall(r"(?m)^\| (Valid\w+) \| `(.+?)`", MANUAL))


@pytest.mark.parametrize("installed", [False, True], ids=["presented", "installed"])
def test_pkits(tmp_path, installed):
    data = public_data("data/pki/pkits")
    paths = json.loads((data / "paths.json").read_text())
    lab = Lab(tmp_path)
    lab.configure("trust.require_crl = true")
    certificates = (data / "certs").iterdir()
    cas = [path for path in certificates if installed and not path.name.endswith("EE.crt")]
    for path in [data / "certs" / ANCHOR, *cas, *(data / "crls").iterdir()]:
        shutil.copy(path, lab.folder / "trust")
    trust, causes = Site(lab.folder).trust, {}
    for name, intermediates in paths.items():
        chain = [(data / "certs" / member).read_bytes() for member in (name, *intermediates)]
        try:
            trust.judge(chain[:1] if installed else chain, NOW).accepted()
        except VerificationError as error:
            causes[name.removesuffix("EE.crt")] = str(error)
    invalid = {name.removesuffix("EE.crt") for name in paths if name.startswith("Invalid")}
    assert (len(invalid), len(paths)) == (115, 203)
    assert invalid - causes.keys() == set()
    assert causes.keys() - invalid == REFUSED_THOUGH_VALID.keys()
    assert len(REFUSED_THOUGH_VALID) == 5
    for name, words in REFUSED_THOUGH_VALID.items():
        assert words in causes[name]
