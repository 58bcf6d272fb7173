"""`aa serve` with its signing key in SoftHSM."""

import fcntl
import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.messages import SP, USER, query, xmlsec1_verifies
from tests.support.softhsm import PIN, WRONG_PIN, SoftHsm
from tests.support.tools import AA, eventually, run

FILE = '{ key = "keys/signing.key", certificate = "keys/signing.crt" }'
UNKNOWN = "Requester/UnknownPrincipal"


def equip(lab, folder, kind="p256", *flags):
    ours = pki.party("token", kind)
    hsm = SoftHsm(folder / "hsm").put(ours, "signing", "01", *flags)
    lab.write("keys/token.crt", pem_of(ours.certificate))
    entry = f'{{ key = "{hsm.uri()}", certificate = "keys/token.crt" }}'
    use(lab, entry)
    return hsm, ours, entry


def use(lab, *entries, more=""):
    signed = f'[requesters."{SP}"]\nsign_response = true\n'
    lab.configure(f"[keys]\nsigning = [{', '.join(entries)}]\n{signed}{more}")


def ask(lab, request=None):
    with lab.connect() as wire:
        return wire.ask(request)


def get(lab, path):
    with lab.connect() as wire:
        return wire.get(path)


def await_probes(hsm, count):
    """Each worker tries the token when it has loaded a site."""
    eventually(lambda: hsm.calls(r": C_SignInit\n") >= count)


def from_each_worker(lab, server):
    """The others are stopped meanwhile, so that they cannot take the connection."""
    answers = []
    for pid in server.children():
        with ExitStack() as stack:
            for other in set(server.children()) - {pid}:
                os.kill(other, signal.SIGSTOP)
                stack.callback(os.kill, other, signal.SIGCONT)
            answers.append(ask(lab))
    return answers


def all_sign_with(credential, lab, server):
    answers = from_each_worker(lab, server)
    assert [answer.attributes for answer in answers] == [RELEASED] * 2
    return all(xmlsec1_verifies(answer.body, credential, "Assertion") for answer in answers)


@pytest.mark.parametrize("kind", ["rsa2048", "p256"])
def test_workers_roll_over_from_a_file_to_a_token_and_back(lab, tmp_path, kind):
    hsm, ours, token = equip(lab, tmp_path, kind)
    use(lab, FILE, token)
    with lab.server(workers=2, env=hsm.env) as server:
        eventually(lambda: len(server.children()) == 2)
        assert not xmlsec1_verifies(ask(lab).body, ours, "Assertion")
        use(lab, token, FILE, more="[metadata]\nsign = true")
        server.process.send_signal(signal.SIGHUP)
        await_probes(hsm, 2)
        assert all_sign_with(ours, lab, server)
        assert xmlsec1_verifies(get(lab, "/metadata")[1], ours, "EntityDescriptor")
        assert hsm.calls(r": C_Login\n") == 2
        assert "libsofthsm" not in Path(f"/proc/{server.process.pid}/maps").read_text()
        use(lab, FILE)
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: all_sign_with(pki.party("signing"), lab, server))


def test_without_its_token_the_authority_answers_responder_and_recovers(lab, tmp_path):
    hsm, ours, token = equip(lab, tmp_path)
    with lab.server(env=hsm.env) as server:
        await_probes(hsm, 1)
        assert ask(lab).status == "Success"
        with hsm.away():
            for request in (query(), query("CN=Nobody")):
                assert ask(lab, request).status == lab.audit[-1]["status"] == "Responder"
                assert "no such token is present" in lab.cause
            status, body = get(lab, "/readyz")
            assert (status, json.loads(body)["signing"]) == (503, False)
            use(lab, token, more="[metadata]\nsign = true")
            server.process.send_signal(signal.SIGHUP)
            server.logged("no such token is present")
            assert ask(lab).status == "Responder"
            assert get(lab, "/metadata")[0] == 503
        refusal = ask(lab, query("CN=Nobody"))
        assert refusal.status == lab.audit[-1]["status"] == UNKNOWN
        assert xmlsec1_verifies(refusal.body, ours, "Response")
        eventually(lambda: get(lab, "/readyz")[0] == 200)
        eventually(lambda: get(lab, "/metadata")[0] == 200)
        assert xmlsec1_verifies(get(lab, "/metadata")[1], ours, "EntityDescriptor")
    assert "Traceback" not in server.log.read_text()


def test_a_token_that_hangs_stalls_nothing_else(lab, tmp_path):
    hsm, _, _ = equip(lab, tmp_path)
    with lab.server(env=hsm.env), ThreadPoolExecutor() as threads:
        await_probes(hsm, 1)
        assert ask(lab).status == "Success"
        with ExitStack() as locks:
            # SoftHSM waits for the locks on its files.
            for path in hsm.tokens.glob("*/*"):
                fcntl.lockf(locks.enter_context(path.open("r+b")), fcntl.LOCK_EX)
            waiting = threads.submit(ask, lab)
            assert [get(lab, "/healthz")[0] for _ in range(10)] == [200] * 10
            assert not waiting.done()
            assert waiting.result().status == "Responder"
            assert "has not answered within 5 s" in lab.cause
        eventually(lambda: ask(lab).status == "Success")


def test_a_wrong_pin_is_tried_once_in_all(lab, tmp_path):
    hsm, _, _ = equip(lab, tmp_path)
    hsm.pin_file.write_text(WRONG_PIN)

    def complaints(count):
        eventually(lambda: server.log.read_text().count("refused this PIN") >= count)

    with lab.server(workers=2, env=hsm.env) as server:
        complaints(2)
        assert (ask(lab).status, get(lab, "/readyz")[0]) == ("Responder", 503)
        server.process.send_signal(signal.SIGHUP)
        complaints(4)
        os.kill(server.children()[0], signal.SIGKILL)
        complaints(5)
    checked = run(*AA, "check", lab.folder, env=hsm.env, check=False)
    assert "refused this PIN" in checked.stdout
    with lab.server(env=hsm.env) as server:
        hsm.pin_file.write_text(WRONG_PIN + "\r\n")
        assert (ask(lab).status, hsm.refusals) == ("Responder", 1)
        [note] = lab.folder.glob("state/pin-*")
        note.unlink()
        assert (ask(lab).status, ask(lab).status, hsm.refusals) == ("Responder", "Responder", 2)
        written = note.read_text()
        hsm.pin_file.write_text(PIN)
        assert ask(lab).status == "Success"
    written += f"{server.log.read_text()} {lab.audit} {checked}"
    assert PIN not in written
    assert WRONG_PIN not in written


def test_a_key_that_wants_the_pin_each_time_gets_an_outdated_one_once(lab, tmp_path):
    hsm, ours, _ = equip(lab, tmp_path, "rsa2048", "--always-auth")
    with lab.server(env=hsm.env):
        await_probes(hsm, 1)
        assert xmlsec1_verifies(ask(lab).body, ours, "Assertion")
        assert hsm.calls("CKU_CONTEXT_SPECIFIC") >= 2
        hsm.pin_file.write_text(WRONG_PIN)
        assert [ask(lab).status for _ in range(3)] == ["Responder"] * 3
        assert hsm.refusals == 1


def test_only_signing_needs_the_token_and_the_extra(lab, tmp_path, cli, monkeypatch):
    use(lab, '{ key = "pkcs11:token=a?module-path=/none.so", certificate = "keys/tls.crt" }')
    assert "cannot start /none.so" in cli("check", lab.folder).stdout
    monkeypatch.setitem(sys.modules, "pkcs11", None)
    monkeypatch.delitem(sys.modules, "aa.pki.tokens.library", raising=False)
    assert cli("metadata", lab.folder).exit_code == 0
    assert cli("explain", lab.folder, "--requester", SP, "--subject", USER).exit_code == 0
    assert cli("diff", lab.folder, lab.folder).exit_code == 0
    assert "needs the pkcs11 extra" in cli("check", lab.folder).stdout
    lab.serving = True
    with pytest.raises(ValueError, match="needs the pkcs11 extra"):
        lab.ask()
