"""What the steps of one query found. The audit record and `aa explain` are made from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from time import perf_counter

from aa.authority.assurance import Weight
from aa.authority.authentication import VerifiedQuery
from aa.authority.issuance import Issued
from aa.authority.issuer import Sender
from aa.authority.question import Question
from aa.authority.registered_certificates import Registered
from aa.directory.mapping.resolver import Principal
from aa.directory.recording import Sent
from aa.pki.paths.verdict import Verdict
from aa.policy.release import Decision, Release
from aa.policy.rules import RuleSet
from aa.saml.query import Query
from aa.saml.status import Refusal
from aa.sources.source import Call


@dataclass(slots=True)
class Trace:
    """The result of a step that was not reached stays empty."""

    now: datetime
    started: float = field(default_factory=perf_counter)
    query: Query | None = None
    verified: VerifiedQuery | None = None
    # A look-up has these three in place of the two above.
    claimed_requester: str | None = None
    sender: Sender | None = None
    looked_up_by: str | None = None
    # In a dry run or a look-up, what came of the chain that was given.
    chain: Verdict | None = None
    # Only a dry run gives a list, and so has its searches and its calls to sources recorded.
    searches: list[Sent] | None = None
    calls: list[Call] | None = None
    question: Question | None = None
    rules: RuleSet | None = None
    principal: Principal | None = None
    registered: Sequence[Registered] = ()
    weight: Weight | None = None
    decisions: Sequence[Decision] = ()
    release: Release | None = None
    issued: Issued | None = None
    refusal: Refusal | None = None

    @property
    def status(self) -> str:
        return self.refusal.label if self.refusal else "Success"

    @property
    def reversed(self) -> bool:
        """Whether the subject was found only with its name turned round."""
        if self.question is None or self.principal is None:
            return False
        return self.principal.subject != self.question.subjects[0].name
