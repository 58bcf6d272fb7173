"""/readyz and `aa check` agree with what a query meets."""

import resource

import pytest
from cryptography.exceptions import UnsupportedAlgorithm

from aa.saml.security import signing
from aa.server.readiness import readiness
from aa.state.sqlite import FILE_NAME
from tests.support import pki
from tests.support.messages import query, signed

WORKS = ("Success", [], 0)


@pytest.fixture
def verdicts(lab, cli):
    def verdicts(cause=""):
        parts = readiness(lab.authority.site, pki.now())
        checked = cli("check", lab.folder)
        assert cause in checked.output
        status = lab.ask(signed(query(), pki.party("sp")), tls=None).status
        return status, [part for part, works in parts.items() if not works], checked.exit_code

    assert verdicts() == WORKS
    return verdicts


def read_only(content):
    """By the header's write version, because permissions do not hold root back."""
    return content[:18] + b"\x03" + content[19:]


def damaged(content):
    return content[:4096] + b"\xff" * (len(content) - 4096)


@pytest.mark.parametrize(("spoil", "cause"), [(read_only, "readonly"), (damaged, "malformed")])
def test_a_store_that_cannot_count_fails_queries_and_probes_alike(lab, verdicts, spoil, cause):
    lab.authority.site.store.close()
    path = lab.folder / "state" / FILE_NAME
    path.write_bytes(spoil(path.read_bytes()))
    assert verdicts(cause) == ("Responder", ["replay_store"], 1)
    path.unlink()
    assert verdicts() == WORKS


def test_checking_leaves_the_state_as_it_is(lab, cli):
    def state():
        assert cli("check", lab.folder).exit_code == 0
        return {path.name: path.read_bytes() for path in (lab.folder / "state").iterdir()}

    assert state() == {}
    lab.ask(signed(query(), pki.party("sp")), tls=None)
    lab.authority.site.store.close()
    before = {path.name: path.read_bytes() for path in (lab.folder / "state").iterdir()}
    assert FILE_NAME in before
    assert state() == before


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda p: p.mkdir(), "Is a directory"), (lambda p: p.symlink_to("/dev/full"), "No space")],
)
def test_an_audit_log_that_takes_no_line_is_noticed(lab, verdicts, spoil, cause):
    path = lab.folder / "state/audit.jsonl"
    path.unlink()
    spoil(path)
    assert verdicts(cause) == ("Responder", ["audit"], 1)


def test_an_audit_log_at_the_size_limit_is_noticed(lab, verdicts):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with (lab.folder / "state/audit.jsonl").open("ab") as file:
        file.truncate(2**32)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**32, limits[1]))
    try:
        assert verdicts("limit on a file's size") == ("Responder", ["audit"], 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert verdicts() == WORKS
    (lab.folder / "state/audit.jsonl").unlink()


def test_a_key_that_does_not_sign_is_noticed(lab, verdicts, monkeypatch):
    def plan(credential, accepted):
        if credential.der_chain == pki.party("signing").der_chain:
            raise UnsupportedAlgorithm("refused by the host's policy")
        return real(credential, accepted)

    real = signing._plan
    monkeypatch.setattr(signing, "_plan", plan)
    assert verdicts("cannot sign: refused by the host") == ("Responder", ["signing"], 1)
