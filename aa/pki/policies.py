"""Certificate policies along a path: RFC 5280 6.1, with the graph of RFC 9618 for its tree."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from asn1crypto import x509 as lenient_x509
from cryptography import x509
from cryptography.x509.oid import ExtensionOID

from aa.base.errors import InputError
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS

ANY_POLICY = "2.5.29.32.0"


class _Node(NamedTuple):
    # What the next certificate may call this policy.
    expected: frozenset[str]
    # What the anchor calls it, and what any CA on the way does.
    at_anchor: frozenset[str]
    on_the_way: frozenset[str]


_Level = dict[str, _Node]


def path_policies(path: Sequence[Certificate], required: Collection[str]) -> frozenset[str]:
    """The OIDs, in every CA's terms, that the path is valid for.

    `path` starts below the anchor. If any are `required`, it must be valid for one of those.
    """
    level = {ANY_POLICY: _fresh(ANY_POLICY)}
    mapping = any_policy = len(path) + 1
    explicit = 0 if required else mapping
    for certificate in path:
        last = certificate is path[-1]
        level = _next(
            level, certificate, any_policy > 0 or (certificate.is_self_issued and not last)
        )
        if not last:
            level = _mapped(level, certificate, mapping > 0)
        if last or not certificate.is_self_issued:
            explicit, mapping, any_policy = explicit - 1, mapping - 1, any_policy - 1
        if constraints := certificate.extension(x509.PolicyConstraints):
            explicit = _at_most(explicit, constraints.require_explicit_policy)
            mapping = _at_most(mapping, constraints.inhibit_policy_mapping)
        if inhibit := certificate.extension(x509.InhibitAnyPolicy):
            any_policy = min(any_policy, inhibit.skip_certs)
    at_anchor = {oid for node in level.values() for oid in node.at_anchor}
    if required and at_anchor.isdisjoint((*required, ANY_POLICY)):
        raise InputError("its path is valid for none of the policies in require_policies")
    if explicit <= 0 and not level:
        raise InputError("a CA requires a policy, and its path is valid for none")
    return frozenset(oid for node in level.values() for oid in node.on_the_way) - {ANY_POLICY}


def _at_most(counter: int, limit: int | None) -> int:
    return counter if limit is None else min(counter, limit)


def _fresh(oid: str) -> _Node:
    return _Node(*[frozenset([oid])] * 3)


def _child(oid: str, parents: Iterable[_Node]) -> _Node:
    _, at_anchor, on_the_way = zip(*parents, strict=True)
    own = frozenset([oid])
    return _Node(own, frozenset().union(*at_anchor), own.union(*on_the_way))


def _next(level: _Level, certificate: Certificate, any_counts: bool) -> _Level:
    """6.1.3 (d) and (e)."""
    parents: dict[str, list[_Node]] = {}
    for node in level.values():
        for oid in node.expected:
            parents.setdefault(oid, []).append(node)
    listed = set(certificate.policies)
    wanted = (
        listed | parents.keys() if ANY_POLICY in listed and any_counts else listed - {ANY_POLICY}
    )
    return {
        oid: _child(oid, parents[oid]) if oid in parents else _fresh(oid)
        for oid in wanted
        if oid in parents or ANY_POLICY in level
    }


def _mapped(level: _Level, certificate: Certificate, allowed: bool) -> _Level:
    """6.1.4 (a) and (b)."""
    encoded = certificate.raw_extension(ExtensionOID.POLICY_MAPPINGS)
    for ours, theirs in _mappings(encoded).items() if encoded is not None else ():
        if not allowed:
            level.pop(ours, None)
        elif ours in level or ANY_POLICY in level:
            level[ours] = level.get(ours, _fresh(ours))._replace(expected=frozenset(theirs))
    return level


@lru_cache(maxsize=256)
def _mappings(encoded: bytes) -> dict[str, set[str]]:
    mappings: dict[str, set[str]] = {}
    try:
        for pair in lenient_x509.PolicyMappings.load(encoded, strict=True):
            ours, theirs = (pair[f"{side}_domain_policy"].dotted for side in ("issuer", "subject"))
            mappings.setdefault(ours, set()).add(theirs)
    except ASN1_ERRORS:
        raise InputError("a CA's policy mappings cannot be read") from None
    if any(ANY_POLICY in (ours, *theirs) for ours, theirs in mappings.items()):
        raise InputError("a CA maps anyPolicy")
    return mappings
