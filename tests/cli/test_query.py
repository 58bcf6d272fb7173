import json

import pytest

from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.messages import SP, USER, assert_valid, xmlsec1_verifies


@pytest.fixture
def ask(cli, served):
    certificate, key = pki.files(pki.party("sp"))
    flags = (
        "--metadata",
        served.metadata(),
        "--entity-id",
        SP,
        "--cert",
        certificate,
        "--key",
        key,
    )
    return lambda *arguments: cli("query", *flags, *arguments)


def test_a_table(ask):
    assert "\nisMemberOf              grid-users\n" in ask(USER).stdout


def test_json_about_a_certificate(ask):
    report = json.loads(ask(pki.files(pki.issue(USER))[0], "--json").stdout)
    assert (report["subject"], report["attributes"]) == (USER, RELEASED)


def test_attributes_and_values(ask):
    report = json.loads(ask(USER, "-a", "mail", "-a", "isMemberOf=other", "--json").stdout)
    assert list(report["attributes"]) == ["mail"]


def test_the_xml_still_verifies(ask, served):
    xml = ask(USER, "--xml", "--sign").stdout_bytes
    assert_valid(xml)
    assert xmlsec1_verifies(xml, pki.party("signing"), "Assertion")
    assert served.audit[-1]["authentication"] == "tls+signature"


def test_a_refusal_exits_with_1(ask):
    result = ask("CN=Nobody")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "Requester / UnknownPrincipal" in result.stderr
