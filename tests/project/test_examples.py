"""metadata/ shows what the product writes. Run this file as a module to write it anew."""

import re
import tempfile

import pytest

from aa import requester_metadata
from tests.support import pki
from tests.support.lab import Lab
from tests.support.messages import MAIL, SP, assert_valid
from tests.support.tools import ROOT

SETTINGS = """
[metadata]
organization = { name = "Example Grid", url = "https://www.example.org/" }
contacts = { name = "Identity team", email = "identity@example.org" }
"""


def examples(lab):
    lab.url = "https://idp.example.org:8443"
    lab.configure(SETTINGS)
    requester = requester_metadata(SP, pki.party("sp").certificate, [MAIL])
    return {"authority.xml": lab.metadata().read_bytes(), "requester.xml": requester}


def without_certificates(document):
    return re.sub(rb"X509Certificate>[^<\n]+<", b"X509Certificate><", document)


@pytest.mark.parametrize("name", ["authority.xml", "requester.xml"])
def test_the_example_is_what_the_product_writes(lab, name):
    example = (ROOT / "metadata" / name).read_bytes()
    assert_valid(example)
    assert without_certificates(example) == without_certificates(examples(lab)[name])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, document in examples(Lab(folder)).items():
            (ROOT / "metadata" / name).write_bytes(document)
