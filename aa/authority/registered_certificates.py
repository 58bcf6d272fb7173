"""The certificates that an entry holds, which stand in for the one that a third party saw."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from aa.base.errors import InputError, VerificationError
from aa.directory.claims import Identifier
from aa.directory.resolver import Principal
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.trust import Trust
from aa.pki.verdict import Verdict


class Registered(NamedTuple):
    # None if it cannot be read. It might be this subject's expired one.
    certificate: Certificate | None
    # Why it does not show that the subject is alive. One that we merely cannot validate does:
    # the requester may trust a CA that we do not.
    objection: str | None
    # None unless it is valid now.
    verdict: Verdict | None = None

    @property
    def may_be_in_use(self) -> bool:
        return self.verdict is not None and not self.verdict.first("revoked")


def registered_certificates(
    principal: Principal, trust: Trust, now: datetime
) -> Iterator[Registered]:
    """The subject's own, if they are for authentication. An identifier stands for them all."""
    by_name = not isinstance(principal.subject, Identifier)
    for encoded in principal.certificates:
        try:
            certificate = parse_certificate(encoded)
            if (
                by_name and certificate.name != principal.subject
            ) or certificate.why_not_for_authentication():
                continue
        except InputError:
            yield Registered(None, "one cannot be read")
            continue
        if not certificate.is_current(now):
            yield Registered(certificate, "one is expired or not yet valid")
            continue
        try:
            verdict = trust.judge([encoded], now)
            objection = verdict.first("revoked") or verdict.first("unknown", required=True)
        except VerificationError as error:
            verdict, objection = Verdict(problem=str(error)), str(error)
        yield Registered(certificate, objection, verdict)
