import json
import re

import pytest

from tests.support.federation import feed
from tests.support.lab import POLICY
from tests.support.messages import SP, aggregate, entity
from tests.support.metadata import PAST, WEAK, saml1
from tests.support.tools import public_data

MEMBERS = {
    "urn:keyless": (entity("urn:keyless", ""), "it has no signing key"),
    "urn:weak": (entity("urn:weak", WEAK), "1024 bits"),
    "urn:old": (saml1("urn:old"), "SAML 1 only"),
    "urn:expired": (entity("urn:expired", extra=f'validUntil="{PAST}"'), f"expired at {PAST}"),
}


def check(cli, lab):
    return json.loads(cli("check", lab.folder, "--json").stdout)


@pytest.mark.parametrize("source", ["file", "feed"])
def test_only_a_member_that_the_site_names_is_a_fault(cli, lab, federation, source):
    entities = [entity(), *(document for document, _ in MEMBERS.values())]
    if source == "file":
        lab.configure()
        lab.write("metadata/all.xml", aggregate(*entities))
    else:
        federation.documents["/feed"] = feed(*entities)
        federation.refresh()
    for level, other in (("warnings", "faults"), ("faults", "warnings")):
        report = check(cli, lab)
        assert [note.partition(": ")[2] for note in report["notes"]][-1:] == [
            "1 requester(s) loaded, 4 left out"
        ]
        assert (len(report[level]), report[other]) == (4, [])
        for name, (_, cause) in MEMBERS.items():
            assert any(name in text and cause in text for text in report[level])
        lab.write("policy.toml", POLICY.replace(f'["{SP}"]', json.dumps([SP, *MEMBERS])))


def test_a_site_whose_every_requester_has_expired(cli, lab):
    lab.write("policy.toml", POLICY.replace(SP, "*"))
    lab.write("metadata/sp.xml", MEMBERS["urn:expired"][0])
    [fault] = check(cli, lab)["faults"]
    assert "no third party can ask" in fault


@pytest.mark.parametrize("name", ["swamid-1.0.xml", "wayf-edugain.xml"])
def test_every_service_of_a_real_federation_is_accounted_for(cli, lab, name):
    document = public_data(f"data/metadata/{name}").read_bytes()
    lab.write("metadata/federation.xml", document)
    report = check(cli, lab)
    assert report["faults"] == []
    counts = map(int, re.findall(r"\d+", report["notes"][0]))
    assert sum(counts) == 1 + len(re.findall(rb"<(?:\w+:)?SPSSODescriptor", document))
