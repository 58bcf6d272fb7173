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
    # What the CA that we start from calls it, and what any CA on the way does.
    at_start: frozenset[str]
    on_the_way: frozenset[str]


_Level = dict[str, _Node]


def path_policies(path: Sequence[Certificate]) -> frozenset[str]:
    """The OIDs, in every CA's terms, that the path is valid for. The anchor comes last in it."""
    level, is_needed = _walk(path, path[-1])
    if is_needed and not level:
        raise InputError("a CA requires a policy, and its path is valid for none")
    return frozenset(oid for node in level.values() for oid in node.on_the_way) - {ANY_POLICY}


def meets_policies(path: Sequence[Certificate], ca: Certificate, required: Collection[str]) -> bool:
    """Whether the part of the path below `ca` is valid for one of these, in that CA's terms."""
    level, _ = _walk(path, ca)
    return any(not node.at_start.isdisjoint((*required, ANY_POLICY)) for node in level.values())


def _walk(path: Sequence[Certificate], start: Certificate) -> tuple[_Level, bool]:
    """The end entity's policies as `start` sees them, and whether a CA requires it to have one.

    The constraints of every CA count, also those of the anchor (RFC 5937).
    """
    level: _Level = {}
    explicit = mapping = any_policy = len(path) + 1
    for certificate in reversed(path):
        last = certificate is path[0]
        if certificate is start:
            level = {ANY_POLICY: _fresh(ANY_POLICY)}
        else:
            any_counts = any_policy > 0 or (certificate.is_self_issued and not last)
            level = _next(level, certificate, any_counts)
            if not last:
                level = _mapped(level, certificate, mapping > 0)
        if last or not certificate.is_self_issued:
            explicit, mapping, any_policy = explicit - 1, mapping - 1, any_policy - 1
        if constraints := certificate.extension(x509.PolicyConstraints):
            explicit = _at_most(explicit, constraints.require_explicit_policy)
            mapping = _at_most(mapping, constraints.inhibit_policy_mapping)
        if inhibit := certificate.extension(x509.InhibitAnyPolicy):
            any_policy = min(any_policy, inhibit.skip_certs)
    return level, explicit <= 0


def _at_most(counter: int, limit: int | None) -> int:
    return counter if limit is None else min(counter, limit)


def _fresh(oid: str) -> _Node:
    return _Node(*[frozenset([oid])] * 3)


def _child(oid: str, parents: Iterable[_Node]) -> _Node:
    _, at_start, on_the_way = zip(*parents, strict=True)
    own = frozenset([oid])
    return _Node(own, frozenset().union(*at_start), own.union(*on_the_way))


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
