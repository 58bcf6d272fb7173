"""Which description of an entity counts, given what each source of metadata says of it.

The first current description counts. If it stands in for an earlier source that cannot tell, it is
in doubt for denials: a deny rule also applies if it could select what that source might have said.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import (
    CATEGORY,
    GROUP,
    NO_TRAITS,
    OTHER_ATTRIBUTES,
    REGISTRAR,
    Traits,
    traits_of,
)

# Every deny rule that selects by metadata applies to a requester with these.
ANY_TRAITS = traits_of(unknown=(CATEGORY, GROUP, OTHER_ATTRIBUTES, REGISTRAR))


@dataclass(frozen=True, slots=True)
class Describes:
    """The source has a current description."""

    requester: Requester


@dataclass(frozen=True, slots=True)
class Lacks:
    """The source has no SAML 2.0 service by this name."""

    cause: str | None = None


@dataclass(frozen=True, slots=True)
class CannotTell:
    """The source has failed, or its description has expired. A later source may stand in."""

    cause: str | None
    possible_traits: Traits = ANY_TRAITS


@dataclass(frozen=True, slots=True)
class Refuses:
    """No later source may stand in, because it could name keys that this source does not accept."""

    cause: str
    possible_traits: Traits = ANY_TRAITS


Statement = Describes | Lacks | CannotTell | Refuses


@dataclass(frozen=True, slots=True)
class Decision:
    requester: Requester | None
    # Every trait that a deny rule may select the entity by. None is held, so none releases.
    traits_for_denials: Traits
    # Why there is no requester, if a source gave a reason.
    cause: str | None = None


def decide(statements: Iterable[Statement]) -> Decision:
    """Reads only as far as the statement that decides, since the next may cost a look-up."""
    doubted = NO_TRAITS
    why_unsure = why_lacking = None
    for statement in statements:
        match statement:
            case Describes(requester):
                return Decision(requester.doubting(doubted), doubted.doubting(requester.traits))
            case Refuses(cause, possible_traits):
                return Decision(None, doubted.doubting(possible_traits), cause)
            case CannotTell(cause, possible_traits):
                doubted = doubted.doubting(possible_traits)
                why_unsure = why_unsure or cause
            case Lacks(cause):
                why_lacking = why_lacking or cause
    return Decision(None, doubted, why_unsure or why_lacking)
