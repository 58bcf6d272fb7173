"""NIST's path validation suite. A file's name gives its verdict."""

import json
import shutil
from datetime import UTC, datetime

from aa import VerificationError
from aa.site.site import Site
from tests.support.lab import Lab
from tests.support.tools import public_data

ANCHOR = "TrustAnchorRootCertificate.crt"
NOW = datetime(2026, 1, 1, tzinfo=UTC)
REFUSED_THOUGH_VALID = {
    "ValidDSAParameterInheritanceTest5",
    "ValidDSASignaturesTest4",
    "ValidDNnameConstraintsTest14",
    "ValidonlyContainsCACertsTest13",
    "ValidpathLenConstraintTest8",
    "ValidpathLenConstraintTest14",
}


def test_pkits(tmp_path):
    data = public_data("data/pki/pkits")
    paths = json.loads((data / "paths.json").read_text())
    lab = Lab(tmp_path)
    lab.configure("trust.require_crl = true")
    for path in [data / "certs" / ANCHOR, *(data / "crls").iterdir()]:
        shutil.copy(path, lab.folder / "trust")
    trust, causes = Site(lab.folder).trust, {}
    for name, intermediates in paths.items():
        chain = [(data / "certs" / member).read_bytes() for member in (name, *intermediates)]
        try:
            trust.judge(chain, NOW).accepted()
        except VerificationError as error:
            causes[name.removesuffix("EE.crt")] = str(error)
    invalid = {name.removesuffix("EE.crt") for name in paths if name.startswith("Invalid")}
    assert (len(invalid), len(paths)) == (115, 203)
    assert invalid - causes.keys() == set()
    assert causes.keys() - invalid == REFUSED_THOUGH_VALID
