"""SoftHSM never locks, so what a card says of its tries is given here."""

import fcntl

import pytest

from aa.base.files import read_secret
from aa.pki.tokens import pin_guard
from aa.pki.tokens.errors import TokenError, WrongPin
from aa.pki.tokens.pin_guard import Pin, Tries, present

FRESH, LOW = Tries(False, False, False), Tries(True, False, False)
LAST, LOCKED = Tries(True, True, False), Tries(True, False, True)


def is_tried(pin, folder, tries, failure=None):
    attempts = []

    def attempt():
        attempts.append(pin)
        if failure:
            raise failure

    try:
        present(pin, b"token", folder, lambda: tries, attempt)
    except (TokenError, KeyboardInterrupt) as error:
        assert pin.value not in f"{error} {pin!r}"
    return bool(attempts)


@pytest.mark.parametrize(
    ("how", "tries", "tried"),
    [
        ({}, LOW, True),
        ({}, LAST, False),
        ({"typed": True}, LAST, False),
        ({"typed": True, "warned": True}, LAST, True),
        ({"typed": True, "warned": True}, LOCKED, False),
    ],
)
def test_only_a_person_who_was_told_spends_the_last_try(tmp_path, how, tries, tried):
    assert is_tried(Pin("secret", **how), tmp_path, tries) == tried


def test_going_back_to_an_earlier_wrong_pin_is_no_change(tmp_path):
    pins = [Pin(value) for value in ("first", "second", "first")]
    assert [is_tried(pin, tmp_path, FRESH, WrongPin()) for pin in pins] == [True, True, False]


def test_an_attempt_that_was_cut_short_is_repeated_only_if_it_cost_no_try(tmp_path):
    assert is_tried(Pin("secret"), tmp_path, FRESH, KeyboardInterrupt())
    assert not is_tried(Pin("secret"), tmp_path, LOW)
    assert is_tried(Pin("secret"), tmp_path, FRESH)
    assert list(tmp_path.glob("pin-*")) == []


def test_no_pin_is_tried_where_no_note_can_be_kept(tmp_path):
    (tmp_path / "file").touch()
    assert not is_tried(Pin("secret"), tmp_path / "file" / "state", FRESH)


@pytest.mark.parametrize(
    ("saved", "tried"),
    [(" \nse cret\r\n \t\n", True), ("secret \n", False), (" secret", False), ("old\nnew", False)],
)
def test_a_slip_in_the_file_costs_no_try(tmp_path, saved, tried):
    (tmp_path / "file").write_text(saved)
    assert is_tried(Pin(read_secret(tmp_path / "file")), tmp_path, FRESH) == tried


@pytest.mark.parametrize(("pin", "tried"), [("secret", False), ("another", True)])
def test_a_refusal_that_a_released_version_noted_still_counts(tmp_path, pin, tried):
    """The note is the one that commit 52eeb32 writes."""
    (tmp_path / "pin-3c469e9d6c5875d3").write_text("refused d9db\n")
    assert is_tried(Pin(pin), tmp_path, FRESH) == tried


def test_waiting_for_the_login_of_another_process_has_a_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(pin_guard, "WAIT_SECONDS", 0.05)
    with (tmp_path / "token-3c469e9d6c5875d3.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(TokenError, match="another process has been logging in"):
            present(Pin("secret"), b"token", tmp_path, lambda: FRESH, pytest.fail)
    assert is_tried(Pin("secret"), tmp_path, FRESH)
