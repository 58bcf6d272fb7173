"""What the rules of docs/revocation.md give for each case. It imports nothing of the product."""

from itertools import product
from typing import NamedTuple

GOOD, REVOKED, NO_STATUS = "good", "revoked", "no status"
# What a self-query and a third party's query get.
ANSWERS = {
    GOOD: ("Success", "Success"),
    REVOKED: ("Requester/RequestDenied", "Requester/UnknownPrincipal"),
    NO_STATUS: ("Requester/RequestDenied", "Responder"),
}

KEYS = ("issuing", "other")
PLACES = ("folder", "crl_url", "own point")
# A superseded CRL is current, but the folder has a later one of its key: stale, and empty.
AGES = ("current", "stale", "superseded")
WORDS = ("good", "hold", "revoked")
OCSP = ("none", "down", "unknown", "good", "older good", "hold", "revoked")


class Crl(NamedTuple):
    key: str
    place: str
    age: str
    word: str


class Case(NamedTuple):
    crls: tuple
    ocsp: str
    # Whether the card names a distribution point. It is down unless a CRL is there.
    names_point: bool
    fetch_crls: bool
    ask_ocsp: bool
    require_crl: bool


def one_crl_and_ocsp():
    choices = [(), *((Crl(*fields),) for fields in product(KEYS, PLACES, AGES, WORDS))]
    for crls, ocsp, *switches in product(choices, OCSP, *[(False, True)] * 3):
        yield Case(crls, ocsp, any(crl.place == "own point" for crl in crls), *switches)


def a_crl_for_each_key():
    choices = list(product(PLACES, AGES, WORDS))
    for old, new, fetch in product([None, *choices], choices, (False, True)):
        if old is None or old[0] != new[0] or old[0] == "folder":  # One URL has one CRL.
            crls = (*([Crl("issuing", *old)] if old else []), Crl("other", *new))
            yield Case(crls, "none", True, fetch, False, False)


def status(case):
    have = [crl for crl in case.crls if crl.place == "folder" or case.fetch_crls]
    # The card's own point is left to the background while its issuing key vouches elsewhere.
    elsewhere = [crl for crl in have if crl.place != "own point"]
    if any(
        crl.key == "issuing" and (crl.age, crl.word) == ("current", "good") for crl in elsewhere
    ):
        have = elsewhere
    ocsp = case.ocsp if case.ask_ocsp else "none"

    if ocsp in ("revoked", "hold") or any(crl.word == "revoked" for crl in have):
        return REVOKED
    if any(crl.word == "hold" and crl.age != "superseded" for crl in have):
        return REVOKED
    if any((crl.age, crl.word) == ("current", "good") for crl in have):
        return GOOD
    if ocsp in ("good", "older good") and not case.require_crl:
        return GOOD
    in_folder = any(crl.place == "folder" or crl.age == "superseded" for crl in case.crls)
    configured = case.fetch_crls and any(crl.place == "crl_url" for crl in case.crls)
    its_own = (case.fetch_crls or case.ask_ocsp) and (case.names_point or case.ocsp != "none")
    return NO_STATUS if case.require_crl or in_folder or configured or its_own else GOOD


def after_ocsp_answers(answers, restarts, has_good_crl):
    """An "older good" is older than every other answer, and all of them are still current."""
    if "revoked" in answers:
        return REVOKED
    usable = ("good", "older good")
    if "hold" in answers:
        answers = answers[len(answers) - answers[::-1].index("hold") :]
        if "good" not in answers:
            return REVOKED
        usable = ("good",)
    still_known = answers[-1:] if restarts else answers
    return GOOD if has_good_crl or any(answer in usable for answer in still_known) else NO_STATUS


def after_two_editions(first, second, second_is_later):
    """The second takes the first one's place. A restart between them makes no difference."""
    in_use = second if second_is_later or second.place == "folder" else first
    if first.word == "revoked" or in_use.word in ("revoked", "hold"):
        return REVOKED
    if first.word == "hold" and not (second_is_later and second.key == first.key):
        return REVOKED
    return GOOD if in_use.age == "current" else NO_STATUS
