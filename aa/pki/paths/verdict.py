"""What comes of judging a certificate chain."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from aa.base.errors import VerificationError
from aa.pki.auth_context import AuthContext
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.graph import TooManyPaths
from aa.pki.revocation.decision import Status


@dataclass(frozen=True, slots=True)
class Identity:
    """A validated chain. Only `Trust` makes one, but for a search of the audit log."""

    # The certificate whose key was proved: the end entity's own, or a proxy.
    proved: Certificate
    end_entity: Certificate
    # The subjects from `proved` to `end_entity`.
    names: tuple[DistinguishedName, ...]
    issuer: DistinguishedName
    # Whether that CA is in the trust folder, and not just named so by a CA that is.
    issuer_installed: bool
    # The CAs on the path, from the issuer to the anchor.
    cas: tuple[DistinguishedName, ...]
    # The end entity's policy OIDs with those that the path maps them to, and its RFC 7773 contexts.
    policies: tuple[str, ...]
    contexts: tuple[AuthContext, ...]
    not_before: datetime
    not_after: datetime

    @property
    def subject(self) -> DistinguishedName:
        return self.names[-1]


class Link(NamedTuple):
    certificate: Certificate
    status: Status


class Rank(IntEnum):
    """Of several paths, the one with the lowest rank gives the verdict.

    So a revoked link decides, unless another path is valid or may be.
    """

    VALID = 0
    STATUS_UNKNOWN = 1
    REVOKED = 2
    INVALID = 3


class Verdict(NamedTuple):
    """What came of the best path. Revocation is judged by itself, whatever else is wrong."""

    # From the end entity upwards, without the anchor.
    links: tuple[Link, ...] = ()
    anchor: Certificate | None = None
    # What is wrong apart from revocation.
    problem: str | None = None
    # Only if nothing at all is wrong.
    identity: Identity | None = None

    def accepted(self) -> Identity:
        if self.identity is None:
            raise VerificationError(self.cause)
        return self.identity

    def first(self, state: str) -> str | None:
        """The refusal for the first link whose revocation status is `state`, if there is one."""
        for link in self.links:
            if link.status.state == state:
                whose = "the certificate" if link is self.links[0] else f"the CA {link.certificate}"
                return f"{whose} is not accepted: {link.status.detail}"
        return None

    @property
    def cause(self) -> str | None:
        return self.first("revoked") or self.problem or self.first("unknown")

    @property
    def rank(self) -> Rank:
        if self.first("revoked"):
            return Rank.REVOKED
        if self.problem:
            return Rank.INVALID
        if self.first("unknown"):
            return Rank.STATUS_UNKNOWN
        return Rank.VALID


def best_of(verdicts: Iterable[Verdict]) -> Verdict | None:
    best = None
    try:
        for verdict in verdicts:
            if best is None or verdict.rank < best.rank:
                best = verdict
            # No other path can help a certificate that is itself revoked.
            itself_revoked = verdict.links and verdict.links[0].status.state == "revoked"
            if best.rank == Rank.VALID or itself_revoked:
                return verdict
    except TooManyPaths:
        # One of the paths that were not reached may have a revoked link, which would decide.
        if best is None or best.rank == Rank.INVALID:
            raise
    return best
