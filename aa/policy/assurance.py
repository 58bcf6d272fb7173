"""The assurance classes that a certificate has, and which of them the authority may assert."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.toml import Oid, OneOrMore, Table, Word
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.verdict import Identity
from aa.policy.assurance_orders import Orders, choose, is_level
from aa.policy.errors import AssuranceNotMet
from aa.saml.requested_context import RequestedContext


class AssuranceSettings(Table):
    orders: list[list[Word]] = []
    certified: OneOrMore[Word] = []
    policies: dict[Oid, OneOrMore[Word]] = {}


class Bounds(Table):
    """The classes that all of a CA's certificates have, and the strongest that one may claim."""

    floor: OneOrMore[Word] = []
    ceiling: OneOrMore[Word] = []


class Evidence(NamedTuple):
    uri: str
    source: str
    believed: bool = True


@dataclass(frozen=True, slots=True)
class Standing:
    """How strongly one subject was identified."""

    orders: Orders
    certified: frozenset[str] = frozenset()
    classes: tuple[str, ...] = ()
    evidence: tuple[Evidence, ...] = ()

    def may_assert(self, uri: str) -> bool:
        """Whether the class may be asserted. Without `assurance.orders`, every class may."""
        return uri in self.certified or not is_level(uri) or not self.orders

    def reaches(self, minimum: str) -> bool:
        return self.orders.reach(self.classes, minimum)

    def meet(self, request: RequestedContext | None) -> list[str]:
        """The classes to assert for the request; with no preference, the strongest."""
        assertable = [uri for uri in self.classes if self.may_assert(uri)]
        chosen = choose(request, assertable, self.orders) if request else []
        if chosen is None:
            raise AssuranceNotMet(f"the subject's classes are: {', '.join(assertable) or 'none'}")
        return chosen or assertable[:1]


class Assurance:
    def __init__(
        self, settings: AssuranceSettings, cas: Mapping[DistinguishedName, Bounds]
    ) -> None:
        with naming("assurance.orders"):
            self.orders = Orders(settings.orders)
        self._policies, self._cas = settings.policies, cas
        self._certified = frozenset(settings.certified)
        self.unknown = self._standing(set(), [])
        self.check("assurance.certified", settings.certified)
        self.check("assurance.policies", (u for uris in settings.policies.values() for u in uris))
        for name, bounds in cas.items():
            self.check(f"ca {name}", (*bounds.floor, *bounds.ceiling))
            if any(self.orders.stronger(f, c) for f in bounds.floor for c in bounds.ceiling):
                raise InputError(f"ca {name}: its floor is above its ceiling")

    def check(self, where: str, classes: Iterable[str]) -> None:
        for uri in classes:
            if uri not in self.orders:
                raise InputError(f"{where}: {uri} is not in assurance.orders")

    def of_holder(self, identity: Identity, methods: Iterable[str]) -> Standing:
        """For a principal that has just proved its key by these `methods`."""
        evidence = [
            *self._evidence(identity),
            *(Evidence(m, "how it authenticated") for m in methods),
        ]
        return self._standing({item.uri for item in evidence if item.believed}, evidence)

    def of_weakest(self, identities: Sequence[Identity | None]) -> Standing:
        """The classes that all these certificates reach. None is a certificate with no class."""
        each = [self._evidence(identity) if identity else [] for identity in identities]
        held = [{item.uri for item in evidence if item.believed} for evidence in each]
        common = {
            uri for own in held for uri in own if all(self.orders.reach(h, uri) for h in held)
        }
        return self._standing(common, [item for evidence in each for item in evidence])

    def _standing(self, classes: set[str], evidence: list[Evidence]) -> Standing:
        ranked = tuple(self.orders.strongest_first(classes))
        return Standing(self.orders, self._certified, ranked, tuple(evidence))

    def _evidence(self, identity: Identity) -> list[Evidence]:
        """The classes that the end-entity certificate claims. A proxy's owner could claim any."""
        bounds = self._cas.get(identity.issuer) if identity.issuer_installed else None
        floor, limits = (bounds.floor, bounds.floor + bounds.ceiling) if bounds else ([], [])
        claims = [
            *(
                (u, f"policy {oid}")
                for oid in identity.policies
                for u in self._policies.get(oid, ())
            ),
            *((c.class_ref, "RFC 7773 context") for c in identity.contexts if c.class_ref),
        ]
        serial = f"certificate {identity.end_entity.serial:x}"
        tables = filter(None, map(self._cas.get, identity.cas))
        ceilings = [table.floor + table.ceiling for table in tables if table.ceiling]

        def is_under_every_ceiling(uri: str) -> bool:
            return all(self.orders.reach(ceiling, uri) for ceiling in ceilings)

        evidence = [
            Evidence(uri, f"{serial}: floor of {identity.issuer}", is_under_every_ceiling(uri))
            for uri in floor
        ]
        for uri, source in claims:
            believed = self.orders.reach(limits, uri) and is_under_every_ceiling(uri)
            evidence.append(Evidence(uri, f"{serial}: {source}", believed))
        return evidence
