"""The query string of /jwt and of GET /attributes."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl

from aa.authority.requirements import RequiredValue, Requirement
from aa.base.text import excerpt
from aa.base.xmltree import can_carry
from aa.saml.elements import RequestedAttribute
from aa.saml.status import BadRequest

_NAMES = ("requester", "attributes", "require", "require_any")
_REQUIREMENT = re.compile(r"require\w*=", re.IGNORECASE)


class Parameters(NamedTuple):
    requester: str | None
    attributes: list[RequestedAttribute]
    requirements: list[Requirement]


def read_parameters(query: bytes) -> Parameters:
    """A misspelt or empty `require` would let everybody in, so nothing is passed over."""
    given: dict[str, list[str]] = {name: [] for name in _NAMES}
    try:
        pairs = parse_qsl(query.decode(), keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise BadRequest("the parameters are not UTF-8") from None
    for name, value in pairs:
        if name not in given:
            raise BadRequest(f"{excerpt(name)!r} is no parameter; they are {', '.join(_NAMES)}")
        if not value.strip() or not can_carry(value):
            raise BadRequest(f"{name} is blank, or has control codes")
        if name != "requester" and _REQUIREMENT.search(value):
            raise BadRequest(f"{name} has a requirement inside it; put & between parameters")
        given[name].append(value)
    for name in ("requester", "attributes"):
        if len(given[name]) > 1:
            raise BadRequest(f"{name} is given twice")
    names = [name.strip() for listed in given["attributes"] for name in listed.split(",")]
    if not all(names):
        raise BadRequest("attributes has an empty name; write it as attributes=mail,isMemberOf")
    requirements: list[Requirement] = [[_required(text)] for text in given["require"]]
    if given["require_any"]:
        requirements.append(list(map(_required, given["require_any"])))
    requester = given["requester"][0].strip() if given["requester"] else None
    return Parameters(requester, [RequestedAttribute(name, None) for name in names], requirements)


def check_no_requirement(query: bytes) -> None:
    """A POST is read from its body alone. Its sender must not think that a requirement held."""
    if _REQUIREMENT.search(query.decode("latin-1")):
        raise BadRequest("a POST takes no require or require_any; use GET, or /jwt")


def _required(text: str) -> RequiredValue:
    name, _, value = text.partition(":")
    if not name.strip() or not value.strip():
        raise BadRequest("a requirement is NAME:VALUE, such as isMemberOf:grid-admins")
    # A + is read as a space, and comparison drops spare spaces, so the group c would pass for c++.
    if "" in value.split(" "):
        raise BadRequest("a required value has a space at an end, or two in a row; write + as %2B")
    return RequiredValue(RequestedAttribute(name.strip(), None), value)
