"""SoftHSM never locks, so what a card says of its tries is given here."""

import pytest

from aa.base.files import read_secret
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
