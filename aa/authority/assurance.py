"""Finding out how strongly a principal was identified, and for how long."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from aa.authority.question import Question
from aa.authority.registered_certificates import Registered, alive
from aa.policy.assurance import Assurance, Standing


class Weight(NamedTuple):
    standing: Standing
    # When the last of the registered certificates that count expires.
    until: datetime | None = None


def weigh(
    question: Question,
    registered: Sequence[Registered],
    assurance: Assurance,
) -> Weight:
    """Judge by the certificate that came with the question, or else by the entry's own."""
    if question.holder is not None:
        return Weight(assurance.of_holder(question.holder, question.methods))
    if not registered:
        return Weight(assurance.unknown)
    until = max(certificate.not_after for certificate in alive(registered))
    if not all(item.has_the_name for item in registered):
        # The requester may have seen none of these certificates, so they give no assurance.
        return Weight(assurance.unknown, until)
    in_use = [item.verdict.identity for item in registered if item.verdict and item.may_be_in_use]
    return Weight(assurance.of_weakest(in_use), until)
