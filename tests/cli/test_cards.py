"""The client with its key in a token that, like a PIV card, hashes nothing."""

import json
import os
import pty
import select
import subprocess
import sys

import pytest

from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, RELEASED
from tests.support.messages import SP, USER
from tests.support.softhsm import PIN, WRONG_PIN, SoftHsm
from tests.support.tools import AA, run

EC_HOLDER = pki.issue(USER, CA)


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    card = SoftHsm(tmp_path_factory.mktemp("card"), "CKM_RSA_PKCS,CKM_ECDSA")
    card.put(HOLDER, "rsa", "01", "--always-auth").put(EC_HOLDER, "ec", "02")
    card.put(pki.party("sp"), "sp", "03")
    card.add_token("other")
    return card


def ask(served, card, *arguments):
    command = (*AA, *arguments, "--metadata", served.metadata(), "--json")
    return run(*command, env=card.env, check=False, stdin=subprocess.DEVNULL)


def attributes(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["attributes"]


def at_terminal(command, env, typed):
    """The exit status, and all that the terminal showed."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env=env, start_new_session=True, **streams) as process:
        os.close(theirs)
        shown = b""
        try:
            while select.select([ours], [], [], 30)[0]:
                shown += os.read(ours, 4096)
                if typed and b"PIN:" in shown:
                    os.write(ours, typed.encode() + b"\n")
                    typed = None
            process.kill()
        except OSError:  # The command has closed the terminal.
            pass
        os.close(ours)
    return process.returncode, shown.decode()


@pytest.mark.parametrize(
    ("path", "holder", "flags"),
    [
        ("object=rsa", HOLDER, ["--encrypt"]),
        ("object=Certificate%20for%20ec;type=cert", EC_HOLDER, []),
    ],
)
def test_a_card_gets_an_assertion_bound_to_it(served, card, cli, tmp_path, path, holder, flags):
    saved, uri = tmp_path / "assertion.xml", card.uri(f"token=aa;{path}")
    assert attributes(ask(served, card, "self-query", "--cert", uri, "-o", saved, *flags)) == OWN
    assert served.audit[-1]["authentication"] == "signature"
    verify = ("verify", saved, "--metadata", served.metadata(), "--cert")
    for credential in (HOLDER, EC_HOLDER):
        assert cli(*verify, pki.files(credential)[0]).exit_code == (credential is not holder)


def test_a_requester_signs_with_a_token_and_a_wrong_pin_file_is_tried_once(served, card, tmp_path):
    pin, before = tmp_path / "pin", card.refusals
    key, certificate = card.uri("token=aa;id=%03", pin=False), pki.files(pki.party("sp"))[0]
    command = ("query", USER, "--entity-id", SP, "--cert", certificate, "--key", key)
    pin.write_text(WRONG_PIN)
    for _ in range(2):
        assert "refused this PIN" in ask(served, card, *command, "--password-file", pin).stderr
    assert card.refusals == before + 1
    pin.write_text(PIN)
    assert attributes(ask(served, card, *command, "--password-file", pin)) == RELEASED


@pytest.mark.parametrize(("typed", "status"), [(WRONG_PIN, 2), (PIN, 0)])
def test_the_command_asks_for_the_pin_once_and_does_not_show_it(served, card, typed, status):
    uri, before = card.uri("token=aa;id=%01", pin=False), card.refusals
    command = [*AA, "self-query", "--metadata", served.metadata(), "--cert", uri]
    ended, shown = at_terminal(command, card.env, typed)
    assert (ended, shown.count("PIN:"), card.refusals - before) == (status, 1, bool(status))
    assert ("test1@example.org" in shown) == (status == 0)
    assert typed not in shown


# SoftHSM never counts down to a last try.
ON_LAST_TRY = """
from aa.cli import main
from aa.pki.tokens import library
library._tries = lambda token: library.Tries(some_failed=True, last=True, locked=False)
main()
"""


def test_the_last_try_is_left_to_a_person_who_is_warned(served, card):
    command = [sys.executable, "-c", ON_LAST_TRY, "self-query", "--metadata", served.metadata()]
    logins = card.calls(r": C_Login\n")
    ended, shown = at_terminal([*command, "--cert", card.uri("token=aa;id=%02")], card.env, None)
    assert (ended, card.calls(r": C_Login\n")) == (2, logins)
    assert "one more wrong PIN would lock" in shown
    uri = card.uri("token=aa;id=%02", pin=False)
    ended, shown = at_terminal([*command, "--cert", uri], card.env, PIN)
    assert (ended, shown.startswith("This is the last try")) == (0, True)


LOAD = """
import os, sys, aa
from aa.saml.security.signing import signature_over
for arguments in sys.argv[2:]:
    try:
        credential = aa.Credential.load(*arguments.split(), password=sys.argv[1])
        print(credential.certificate.serial_number, flush=True)
    except aa.InputError as error:
        print(error, flush=True)
if os.fork() == 0:
    print(signature_over(b"", "id", credential, ())[:13], flush=True)
    os._exit(0)
os.wait()
"""


def test_load_never_guesses_and_its_credential_survives_a_fork(card):
    def uri(path):
        return card.uri(path, pin=False)

    both = f"{uri('token=aa;id=%02')} {uri('token=aa;object=ec')}"
    cases = {
        uri("object=ec"): "2 tokens match",
        uri("token=aa"): "3 private keys match",
        uri("token=aa;serial=0"): "no such token",
        uri("token=aa;object=none"): "no such private key",
        f"{pki.files(HOLDER)[0]} {uri('token=aa;object=sp')}": "does not belong to the certificate",
        f"{pki.files(HOLDER)[0]} {uri('token=aa;object=ec')}": "does not belong to the certificate",
        uri("token=aa") + f"&pin-value={PIN}": "must not hold pin-value",
        both: EC_HOLDER.certificate.serial_number,
        uri("token=aa;object=rsa"): HOLDER.certificate.serial_number,
    }
    printed = run(sys.executable, "-c", LOAD, PIN, *cases, env=card.env).stdout
    for line, expected in zip(
        printed.splitlines(), [*cases.values(), "<ds:Signature"], strict=True
    ):
        assert str(expected) in line
    assert PIN not in printed


def test_an_answer_encrypted_for_the_card_is_explained(lab, card):
    lab.configure("[self_query]\nencrypt_assertion = true")
    with lab.server():
        done = ask(lab, card, "self-query", "--cert", card.uri("token=aa;object=rsa"))
    assert "a key in a token only signs" in done.stderr


SWAP = """
import os, sys
from aa import Credential
uri, pin, first, aside, second, place = sys.argv[1:]
key = Credential.load(uri, password=pin).key
os.rename(first, aside)
os.rename(second, place)
try:
    key.prove()
except Exception as error:
    print(error)
os.rename(place, second)
os.rename(aside, first)
key.prove()
"""


def test_a_card_that_is_put_in_later_does_not_get_the_pin(tmp_path):
    ours, theirs = SoftHsm(tmp_path / "ours").put(EC_HOLDER), SoftHsm(tmp_path / "theirs")
    [first], [second] = ours.tokens.iterdir(), theirs.tokens.iterdir()
    moves = (first, tmp_path / "aside", second, ours.tokens / second.name)
    done = run(sys.executable, "-c", SWAP, ours.uri(pin=False), PIN, *moves, env=ours.env)
    assert ours.calls(r": C_Login\n") == 2
    assert done.stdout == "pkcs11:token=aa;object=signing: no such token is present\n"
