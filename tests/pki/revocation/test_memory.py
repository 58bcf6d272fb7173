"""What one worker has heard of revocations and holds, and what another makes of it."""

import os
from itertools import product

import pytest

from aa.pki.certificate import certificate_of
from aa.pki.revocation.decision import ALL_REASONS, Need, Origin, Statement, Word, decide
from aa.pki.revocation.memory import OCSP_SERIES, Memory
from tests.support.lab import CA, HOLDER

CARD = certificate_of(HOLDER.certificate), certificate_of(CA.certificate)


@pytest.fixture(autouse=True)
def no_file_waits_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def said(word, time, series=OCSP_SERIES):
    rules_out = ALL_REASONS if word == "good" else frozenset()
    return Statement(Word(word), Origin.OCSP, series, (time, 0), "", rules_out)


def state(memory, *also):
    return decide([*memory.recall(*CARD), *also], Need.ANY_GOOD, own_points_tried=True).state


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        ([said("good", 1)], "unknown"),
        ([said("revoked", 1), said("good", 2)], "revoked"),
        ([said("hold", 1)], "revoked"),
        ([said("hold", 2), said("good", 1)], "revoked"),
        ([said("hold", 1), said("good", 2)], "unknown"),
        ([said("hold", 1), said("good", 2, "crl")], "revoked"),
        ([said("hold", 1), said("hold", 2, "crl"), said("good", 3, "crl")], "revoked"),
        ([said("hold", 2, "crl"), said("hold", 1), said("good", 3, "crl")], "revoked"),
        ([said("hold", 1), said("hold", 3), said("good", 2)], "revoked"),
        ([said("hold", 1), said("good", 2), said("hold", 3)], "revoked"),
        ([said("hold", 1), said("good", 2), said("hold", 2)], "revoked"),
        ([said("hold", 1), said("good", 2), said("hold", 3), said("good", 4)], "unknown"),
        ([said("hold", 1), said("revoked", 1), said("good", 2)], "revoked"),
    ],
)
def test_a_hold_is_kept_until_its_series_ends_it_and_no_good_is_kept_to_vouch(
    tmp_path, heard, expected
):
    for writable in (False, True):
        memory = Memory(tmp_path, writable=writable)
        for statement in heard:
            memory.remember(*CARD, [statement])
        assert state(memory) == expected
        assert writable or not any(tmp_path.iterdir())
    assert state(Memory(tmp_path, writable=True)) == expected


@pytest.mark.parametrize(("time", "expected"), [(1, "unknown"), (4, "good")])
def test_an_answer_from_before_a_hold_does_not_count_once_the_hold_has_ended(
    tmp_path, time, expected
):
    Memory(tmp_path, writable=True).remember(*CARD, [said("hold", 2), said("good", 3)])
    assert state(Memory(tmp_path, writable=True), said("good", time)) == expected


def test_a_file_that_is_still_being_written_is_passed_over(tmp_path):
    memory = Memory(tmp_path, writable=True)
    memory.remember(*CARD, [said("hold", 1)])
    [folder] = (tmp_path / "held").iterdir()
    (folder / ".good.ocsp.2.0").touch()
    assert state(memory) == "revoked"
    (folder / "good.ocsp.2.0").touch()
    assert state(memory) == "unknown"


def test_a_hold_cannot_be_shared_through_a_read_only_folder(tmp_path, monkeypatch):
    """Root may write anywhere, so the system's answer is made up."""
    (tmp_path / "revoked").mkdir()
    (tmp_path / "held").mkdir()
    for kind, writable in product(("revoked", "held"), (True, False)):

        def access(path, mode, kind=kind, writable=writable):
            return writable or mode == os.F_OK or not path.endswith(kind)

        monkeypatch.setattr(os, "access", access)
        assert Memory(tmp_path, writable=True).can_be_shared() == writable
