"""RequestedACCombination, from the SAML protocol extension for requested authentication context."""

from dataclasses import dataclass
from typing import final

from lxml import etree

from aa.base.errors import InputError, LimitError
from aa.base.text import excerpt
from aa.base.xmltree import Element, add, can_carry, children, optional, text_of
from aa.saml.uris import RAC, SAML, SAMLP

COMPARISONS = ("all", "exact", "minimum", "maximum", "better")
MAX_LEVELS = 8

_COMBINATION = RAC + "RequestedACCombination"
_CLASS = SAML + "AuthnContextClassRef"
_PREFIX = RAC[1:-1] + ":"


@final
@dataclass(frozen=True, init=False)
class RequestedContext:
    """A comparison with either class URIs or further requests, the most preferred first."""

    comparison: str
    items: "tuple[str | RequestedContext, ...]"

    def __init__(self, comparison: str, *items: "str | RequestedContext") -> None:
        if comparison not in COMPARISONS:
            known = ", ".join(COMPARISONS)
            raise InputError(f"the comparison {excerpt(comparison)!r} is not one of {known}")
        classes = [item for item in items if isinstance(item, str)]
        if not items or len(classes) not in (0, len(items)):
            raise InputError("a combination must hold either classes or combinations")
        if not all(uri.strip() and can_carry(uri) for uri in classes):
            raise InputError("a class must be a URI")
        if not classes and comparison in ("maximum", "better"):
            raise InputError(f"{comparison} compares classes, not combinations")
        object.__setattr__(self, "comparison", comparison)
        object.__setattr__(self, "items", items)


def read_requested_context(extensions: Element) -> RequestedContext | None:
    combination = optional(extensions, _COMBINATION)
    if combination is None:
        return None
    if extensions.find(SAMLP + "RequestedAuthnContext") is not None:
        raise InputError("a RequestedACCombination excludes a RequestedAuthnContext")
    return _read(combination, 1)


def _read(element: Element, level: int) -> RequestedContext:
    if level > MAX_LEVELS:
        raise LimitError(f"the requested context is past the limit of {MAX_LEVELS} levels")
    items: list[str | RequestedContext] = []
    for child in children(element):
        if child.tag not in (_CLASS, _COMBINATION):
            raise InputError(f"{excerpt(str(child.tag))} does not belong in a combination")
        items.append(text_of(child).strip() if child.tag == _CLASS else _read(child, level + 1))
    # The extension defines URIs, but its own example has the bare words.
    comparison = element.get("RACComparison", "all").strip().removeprefix(_PREFIX)
    return RequestedContext(comparison, *items)


def write_requested_context(parent: Element, context: RequestedContext) -> None:
    element = etree.SubElement(parent, _COMBINATION, nsmap={"rac": RAC[1:-1]})
    element.set("RACComparison", _PREFIX + context.comparison)
    for item in context.items:
        if isinstance(item, str):
            add(element, _CLASS, item)
        else:
            write_requested_context(element, item)
