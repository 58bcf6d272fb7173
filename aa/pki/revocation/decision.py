"""Whether a certificate is revoked. Other modules gather what the sources say; this one decides.

`decide` is the rules of docs/revocation.md. It reads no file, no network and no clock.
"""

from collections.abc import Sequence
from enum import Enum, StrEnum, auto
from typing import Literal, NamedTuple

from cryptography.x509 import ReasonFlags

ALL_REASONS = frozenset(ReasonFlags) - {ReasonFlags.unspecified, ReasonFlags.remove_from_crl}


class Word(StrEnum):
    GOOD = "good"
    HOLD = "hold"
    REVOKED = "revoked"
    # An edition that we cannot interpret. It still supersedes the earlier ones.
    UNCLEAR = "unclear"


class Origin(Enum):
    CRL_BY_ISSUING_KEY = auto()
    CRL_BY_OTHER_KEY = auto()
    OCSP = auto()


class Need(Enum):
    """What it takes to accept a certificate that nobody has revoked or put on hold."""

    NOTHING = auto()  # No source of status is known for it.
    ANY_GOOD = auto()
    GOOD_CRL = auto()  # The operator has set require_crl.


class Statement(NamedTuple):
    """What one CRL or one OCSP answer says about one certificate."""

    word: Word
    origin: Origin
    # One signer in one scope: the CRLs of one key and distribution point, or a CA's OCSP answers.
    series: str
    # Its place in the series: its thisUpdate in seconds, then its CRL number.
    edition: tuple[int, int]
    # For the operator, such as "by the CRL of 2026-01-01T00:00:00Z".
    detail: str
    # The reasons for revocation that a "good" rules out right now. It is empty if the statement
    # is stale, if its signer may not vouch, or if its scope does not cover the certificate.
    rules_out: frozenset[ReasonFlags] = frozenset()

    def is_later_than(self, other: "Statement") -> bool:
        return self.series == other.series and self.edition > other.edition


class Status(NamedTuple):
    """`unchecked` means that no source is known, so that no status is needed."""

    state: Literal["good", "revoked", "unknown", "unchecked"]
    detail: str


def decide(statements: Sequence[Statement], need: Need, *, own_points_tried: bool) -> Status:
    """`own_points_tried` is false while a CRL that the certificate names is yet to be fetched."""
    revocations = [s for s in statements if s.word is Word.REVOKED]
    holds = [s for s in statements if s.word is Word.HOLD]
    goods = [s for s in statements if s.word is Word.GOOD]

    # Rule 1: "revoked" is final.
    if revocations:
        return Status("revoked", revocations[0].detail)

    # Rule 2: a hold stands until a later "good" of the same series ends it.
    for hold in holds:
        if not any(good.is_later_than(hold) for good in goods):
            return Status("revoked", hold.detail)

    def counts(good: Statement) -> bool:
        if good.origin is Origin.OCSP:
            # Rule 3: any current answer counts, unless a hold has come since.
            own_holds = [hold for hold in holds if hold.series == good.series]
            return need is not Need.GOOD_CRL and all(map(good.is_later_than, own_holds))
        # Rule 3: of a series of CRLs, only the newest counts.
        if any(other.is_later_than(good) for other in statements):
            return False
        # Rule 4: a re-keyed CA may list the certificate only on the issuing key's CRL.
        return good.origin is Origin.CRL_BY_ISSUING_KEY or own_points_tried

    # Rule 3: it needs a current "good". CRLs that are split by reason must cover them all.
    vouching = [good for good in goods if good.rules_out and counts(good)]
    if {reason for good in vouching for reason in good.rules_out} >= ALL_REASONS:
        return Status("good", max(vouching, key=lambda good: good.edition).detail)
    if need is Need.NOTHING:
        return Status("unchecked", "no source of its status is known")
    return Status("unknown", "it has no current status")
