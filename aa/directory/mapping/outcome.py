"""What one mapping finds for one subject. `decide` is the table in docs/mappings.md."""

from collections.abc import Sequence
from typing import NamedTuple

from aa.directory.mapping.claims import Claim


class Findings(NamedTuple):
    """What the directory has shown. It takes no I/O to decide from these."""

    claims: Sequence[Claim]
    # Why a claimant may be missing from `claims` even though we have found some.
    incomplete: str | None = None
    # Why finding none would be no evidence that there is none.
    no_evidence: str | None = None


class Person(NamedTuple):
    claim: Claim


class Nobody(NamedTuple):
    """There is evidence that no entry claims the subject. Only then is the next mapping tried."""


class Unusable(NamedTuple):
    cause: str


class Ambiguous(NamedTuple):
    """Several usable entries claim the subject."""


class CannotTell(NamedTuple):
    cause: str


Outcome = Person | Nobody | Unusable | Ambiguous | CannotTell


def decide(findings: Findings) -> Outcome:
    usable = [claim for claim in findings.claims if claim.unusable is None]
    if len(usable) > 1:
        return Ambiguous()
    if findings.incomplete:
        return CannotTell(findings.incomplete)
    # Of a disabled entry and an active one, the subject is the one with the better evidence.
    # If theirs is as good, the person has come back.
    if findings.claims:
        best = max(findings.claims, key=lambda claim: (claim.evidence, claim.unusable is None))
        return Unusable(best.unusable) if best.unusable else Person(best)
    if findings.no_evidence:
        return CannotTell(findings.no_evidence)
    return Nobody()
