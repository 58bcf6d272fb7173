"""`require` and `require_any`: values that a visitor must have for a proxy to let them in."""

from collections.abc import Sequence
from typing import NamedTuple

from aa.base.text import excerpt
from aa.policy.attributes import Definition, Definitions
from aa.policy.release import Decision
from aa.saml.elements import RequestedAttribute
from aa.saml.status import Denied


class RequiredValue(NamedTuple):
    attribute: RequestedAttribute
    value: str


# It is met if any one of its values is released.
Requirement = Sequence[RequiredValue]


def check_requirements(
    requirements: Sequence[Requirement], decisions: Sequence[Decision], definitions: Definitions
) -> None:
    """Only released values count, so a requester cannot probe for one that is withheld."""
    for requirement in requirements:
        if not any(
            decision.released
            and definitions.requested(required.attribute) is decision.definition
            and _is_same(decision.value, required.value, decision.definition)
            for required in requirement
            for decision in decisions
        ):
            names = dict.fromkeys(excerpt(required.attribute.name, 80) for required in requirement)
            raise Denied(f"a requirement on {' or '.join(names)} was not met")


def _is_same(held: str, required: str, definition: Definition) -> bool:
    """Beyond ASCII only the very same text counts, so that no look-alike gets anybody in."""
    if held.isascii() and required.isascii():
        return definition.comparable(held) == definition.comparable(required)
    return held == required
