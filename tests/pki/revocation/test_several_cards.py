"""An entry's cards share one wait, and no card's source keeps another's from being heard."""

from threading import Barrier, Event

import pytest

from tests.support import pki
from tests.support.ca_server import ocsp_answer, responder
from tests.support.lab import CA
from tests.support.messages import UNKNOWN, USER
from tests.support.trust import register


def cards_of(lab, web, count):
    lab.serving = True
    lab.configure("trust.ocsp = true\n")
    cards = [pki.issue(USER, CA, extensions=[responder(web.url(f"{n}"))]) for n in range(count)]
    register(lab, *cards)
    return cards


def answer(card, word):
    return ocsp_answer(CA, card, word, pki.now(), pki.now() + pki.DAY)


@pytest.mark.parametrize(("first", "status"), [("good", "Success"), ("revoked", UNKNOWN)])
def test_all_cards_responders_are_asked_before_any_is_waited_for(lab, web, first, status):
    cards, all_asked = cards_of(lab, web, 3), Barrier(3)

    def once_all_are_asked(page):
        return lambda _: (all_asked.wait(20), page)[1]

    for n, word in enumerate([first, "revoked", "revoked"]):
        web.pages[f"{n}"] = once_all_are_asked(answer(cards[n], word))
    assert lab.ask().status == status


@pytest.mark.parametrize(("second", "status"), [("good", "Success"), ("revoked", "Responder")])
def test_a_silent_responder_does_not_use_up_another_cards_time(lab, web, second, status):
    cards, over = cards_of(lab, web, 2), Event()
    web.pages = {"0": lambda _: over.wait(20) and b"", "1": answer(cards[1], second)}
    try:
        assert lab.ask().status == status
    finally:
        over.set()
