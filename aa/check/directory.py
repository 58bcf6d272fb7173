"""What `aa check` finds wrong between a site's settings and its directory.

A directory takes a misspelt name for one that nobody has, so a mistake looks like "not disabled"
or "in no group".
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from aa.base.toml import suggestion
from aa.check.findings import FAULT, WARNING, Finding
from aa.check.samples import SAMPLE, sample
from aa.directory import filters
from aa.directory.embedded.matching import OPERATORS
from aa.directory.entries import Base, Entry, Search, description, first
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Junction, Pattern, present
from aa.directory.groups import USUAL_NAMES, Groups
from aa.directory.ldap.active_directory import ACCOUNT_STATE, why_inactive
from aa.directory.ldap.schema import ServerSchema
from aa.directory.mapping.resolver import Resolver
from aa.directory.stored_names import read_stored, stored_keys
from aa.pki.names.dn import DistinguishedName, rdns_of
from aa.sources.columns import is_column

Bases = Sequence[Base | None]

_GROUP_SEARCHES = 4
LOCKED_TIME, _FOR_GOOD = "pwdaccountlockedtime", "000001010000Z"
# What failed binds set in OpenLDAP, Active Directory, 389 DS and FreeIPA.
_LOCKOUT_MARKS = {
    *(LOCKED_TIME, "pwdfailuretime", "lockouttime", "badpwdcount"),
    *("accountunlocktime", "passwordretrycount", "krbloginfailedcount"),
}
_TIME = re.compile(rb"[0-9]{10,14}([.,][0-9]+)?(Z|[+-][0-9]{2,4})")


def guarded(where: str, findings: Iterator[Finding]) -> Iterator[Finding]:
    try:
        yield from dict.fromkeys(findings)
    except DirectoryError as failure:
        yield FAULT, f"{where}: {failure}; check the base, the filter and the bind's rights"


class DirectoryCheck:
    def __init__(self, directory: Resolver, now: datetime) -> None:
        self._directory, self._settings, self._now = directory, directory.settings, now
        self._backend = directory.backend()
        self.column_samples: dict[str, list[str]] = {}
        self._schema = directory.ldap.schema() if directory.ldap else ServerSchema()

    def searches(self, denials: Mapping[str, str]) -> Iterator[Finding]:
        """`denials` names, for each source that a deny rule tests, that rule."""
        reported = set()
        for key, groups in self._directory.groups.items():
            where = f"aa.toml: attributes.{key.removeprefix('groups:')}.groups"
            for finding in guarded(where, self.groups(where, groups)):
                reported.add(key)
                yield finding
        yield from guarded("aa.toml: directory", self.people())
        yield from guarded("aa.toml: mapping", self.mappings())
        for source, where in denials.items():
            if source not in reported and not is_column(source):
                yield from guarded(where, self.denial(where, source))

    def source(self, where: str, attribute: str, level: str) -> Iterator[Finding]:
        """`level` is for one that the schema lacks. No filter finds a constructed attribute."""
        if any(entry.variants(attribute) for entry in self._mapped(attribute)):
            return
        for found, text in self._attribute(where, attribute, self._settings.bases):
            yield level if found == FAULT else found, text

    def values(self, attribute: str, tree: Filter) -> list[bytes]:
        wanted = filters.both(tree, self._settings.filter)
        entries = self._some(self._settings.bases, wanted, attribute)
        return [value for entry in entries for value in entry.values(attribute)]

    def texts(self, source: str, start: str = "") -> list[str]:
        """Some values of a source, or names of its groups; if possible, those with this start."""
        if is_column(source):
            return self.column_samples.get(source, [])
        bases, attribute = self._settings.bases, source
        if groups := self._directory.groups.get(source):
            if groups.settings.filter is None:
                parts = (
                    part for group in self._listed_groups(groups) for part in rdns_of(group)[0]
                )
                return [value for _, value in parts if isinstance(value, str)]
            bases, attribute = groups.settings.base, groups.settings.name
        entries = self._some(bases, Pattern(attribute, (start, "")), attribute)
        return [v.decode(errors="replace") for e in entries for _, v in e.variants(attribute)]

    def people(self) -> Iterator[Finding]:
        settings, where = self._settings, "aa.toml: directory"
        yield from self._referrals(f"{where}.base", settings.bases)
        if settings.filter:
            yield from self._filter(f"{where}.filter", settings.filter, settings.bases)
            for _, name in filters.placeholders(settings.filter):
                yield WARNING, f"{where}.filter: {{{name}}} is compared as text; nothing fills it"
            yield from _lockouts(f"{where}.filter", settings.filter)
        for entry in self._mapped(*ACCOUNT_STATE) if settings.active_directory else ():
            try:
                why_inactive(entry, self._now)
            except DirectoryError as failure:
                yield FAULT, f"{where}: {entry.dn!r}: {failure}"
                break
        if "certificate_attribute" in settings.model_fields_set:
            attribute = settings.certificate_attribute
            yield from self._attribute(f"{where}.certificate_attribute", attribute, settings.bases)

    def mappings(self) -> Iterator[Finding]:
        base, where = self._settings.bases, "aa.toml: mapping"
        for mapping in self._directory.mappings:
            for attribute, syntax in mapping.indexes:
                usable = filters.both(present(attribute), self._settings.filter)
                values = (
                    v for e in self._some(base, usable, attribute) for _, v in e.variants(attribute)
                )
                if not any(not isinstance(syntax, str) or stored_keys(v, syntax) for v in values):
                    hint = self._hint(attribute)
                    yield (
                        WARNING,
                        f"{where}: no entry has a usable {attribute}{hint}; check its name",
                    )
            yield from _lockouts(where, mapping.template or filters.ANYTHING)
            for leaf in filters.leaves(mapping.template) if mapping.template else ():
                if not filters.placeholders(leaf):
                    yield from self._filter(where, leaf, base)

    def groups(self, where: str, groups: Groups) -> Iterator[Finding]:
        bases, template, people = groups.settings.base, groups.settings.filter, self._settings.bases
        for base in filter(None, bases):
            if self._backend.locate(base, named_in=None if template else "memberOf") is None:
                problem = f"{base.text} does not exist, or the bind may not read it"
                yield FAULT, f"{where}.base: {problem}; check its spelling"
                return
        misnamed: list[Finding] = []
        if template is None:
            yield from self._attribute(where, "memberOf", people)
            yield from self._ignored_name(f"{where}.name", groups)
        else:
            yield from self._filter(f"{where}.filter", template, bases)
            misnamed += self._attribute(f"{where}.name", groups.settings.name, bases)
            yield from misnamed
            for source in groups.sources:
                yield from self._attribute(f"{where}.filter: {{{source}}}", source, people)
        yield from self._referrals(f"{where}.base", bases)
        for entry in [] if misnamed else self._members(groups)[:_GROUP_SEARCHES]:
            try:
                groups.of(entry, self._backend, self._now)
            except DirectoryError as failure:
                yield FAULT, f"{where}: for {entry.dn!r}, {failure}"
                break

    def denial(self, where: str, source: str) -> Iterator[Finding]:
        """An attribute that cannot be read looks absent, and a denial on it never applies."""
        base, attribute, wanted = self._settings.bases, source, present(source)
        if groups := self._directory.groups.get(source):
            if groups.settings.filter is None:
                return
            base, attribute = groups.settings.base, groups.settings.name
            wanted = for_anyone(groups.settings.filter)
        names = (attribute, *self._schema.subtypes(attribute))
        entries = self._some(base, wanted, attribute)
        if not any(entry.variants(name) for entry in entries for name in names):
            remedy = f"check its source{self._hint(attribute)} and the bind's rights"
            yield WARNING, f"{where}, which no entry has; {remedy}"

    def _ignored_name(self, where: str, groups: Groups) -> Iterator[Finding]:
        """memberOf gives only a group's DN, so `name` counts only if it is in the first RDN."""
        settings = groups.settings
        # In Active Directory, the attribute `name` is the first RDN's value.
        is_rdn = self._settings.active_directory and description(settings.name) == "name"
        if "name" not in settings.model_fields_set or is_rdn:
            return
        wanted, listed = description(settings.name), self._listed_groups(groups)
        if listed:
            kinds = ({description(kind) for kind, _ in rdns_of(group)[0]} for group in listed)
            ignored = any(wanted not in own for own in kinds)
        else:
            ignored = wanted not in USUAL_NAMES
        if ignored:
            problem = f"without a filter, a group is named by its DN and {settings.name} is ignored"
            yield FAULT, f'{where}: {problem}; add filter = "(member={{dn}})", or remove name'

    def _listed_groups(self, groups: Groups) -> list[DistinguishedName]:
        """Some of the groups under the base that people's memberOf names."""
        entries = self._some(self._settings.bases, present("memberOf"), "memberOf")
        stored = (read_stored(v, "dn") for entry in entries for v in entry.values("memberOf"))
        names = dict.fromkeys(item.subject for item in stored if item)
        return [name for name in names if groups.settings.covers(name)]

    def _filter(self, where: str, tree: Filter, bases: Bases) -> Iterator[Finding]:
        for leaf in filters.leaves(tree):
            # A mark such as pwdAccountLockedTime is on no entry while nobody is locked out.
            is_mark = isinstance(leaf, Pattern) and not any(leaf.pieces)
            is_mark |= description(leaf.attribute) == LOCKED_TIME
            if not (is_mark and self._schema.knows(leaf.attribute)):
                yield from self._attribute(where, leaf.attribute, bases)
            if isinstance(leaf, Compare) and leaf.value.lower() == "{now}" and leaf.attribute:
                yield from self._time(where, leaf.attribute, bases)
            if isinstance(leaf, Compare) and leaf.operator not in OPERATORS and (base := bases[0]):
                yield from self._matching_rule(where, leaf, base)

    def _time(self, where: str, attribute: str, bases: Bases) -> Iterator[Finding]:
        entries = self._some(bases, present(attribute), attribute)
        if not all(_TIME.fullmatch(v) for entry in entries for v in entry.values(attribute)):
            yield (
                FAULT,
                f"{where}: {{now}} is a GeneralizedTime, and {attribute} holds other values",
            )

    def _matching_rule(self, where: str, leaf: Compare, base: Base) -> Iterator[Finding]:
        """What a server cannot evaluate is neither true nor false (RFC 4511 section 4.5.1.7)."""
        if all(filters.is_dn(name) for _, name in filters.placeholders(leaf)):
            test = filters.fill(leaf, {"dn": [base.text]})
            either = Junction("|", (test, Junction("!", (test,))))
            if not self._backend.search(Search(base, either, (), 1, subtree=False)):
                yield FAULT, f"{where}: the server cannot match {leaf.attribute} by {leaf.operator}"

    def _attribute(self, where: str, attribute: str, bases: Bases) -> Iterator[Finding]:
        if self._some(bases, present(attribute)):
            return
        if self._schema.names and not self._schema.knows(attribute):
            yield FAULT, f"{where}: the server's schema has no {attribute}{self._hint(attribute)}"
        else:
            yield (
                WARNING,
                f"{where}: no entry has {attribute}; check its name and the bind's rights",
            )

    def _hint(self, attribute: str) -> str:
        return "" if self._schema.knows(attribute) else suggestion(attribute, self._schema.names)

    def _referrals(self, where: str, bases: Bases) -> Iterator[Finding]:
        referral = Compare("objectClass", "=", "referral")
        searches = (Search(base, referral, ("ref",), SAMPLE, references=True) for base in bases)
        entries = (entry for search in searches for entry in first(self._backend, search))
        urls = [url.decode(errors="replace") for entry in entries for url in entry.values("ref")]
        if urls:
            problem = f"it holds a referral to {urls[0]!r}, and entries there are not seen"
            yield WARNING, f"{where}: {problem}; if any matter, use a server that holds them all"

    def _members(self, groups: Groups) -> list[Entry]:
        """A sample may hold containers and contacts, whose groups nobody will ask for."""
        marks = ACCOUNT_STATE if self._settings.active_directory else ()
        needed = (*marks, *(groups.sources if groups.settings.filter else ()))
        entries = self._mapped(*groups.attributes, *marks)
        return [entry for entry in entries if all(map(entry.variants, needed))]

    def _mapped(self, *attributes: str) -> list[Entry]:
        """Some of the entries that each mapping could find."""
        entries = []
        for mapping in self._directory.mappings:
            if mapping.template:
                tree = for_anyone(mapping.template)
            elif mapping.indexes:
                tree = present(mapping.indexes[0][0])
            elif self._settings.active_directory:
                tree = Compare("objectClass", "=", "user")
            else:
                tree = filters.ANYTHING
            wanted = filters.both(tree, self._settings.filter)
            entries += self._some(self._settings.bases, wanted, *attributes)
        return entries

    def _some(self, bases: Bases, tree: Filter, *attributes: str) -> list[Entry]:
        return sample(self._backend, bases, tree, *attributes)


def _lockouts(where: str, tree: Filter) -> Iterator[Finding]:
    for leaf in filters.leaves(tree):
        kind = description(leaf.attribute)
        is_for_good = isinstance(leaf, Compare) and (leaf.operator, leaf.value) == ("=", _FOR_GOOD)
        if kind in _LOCKOUT_MARKS and not is_for_good:
            problem = f"wrong passwords set {leaf.attribute}, so anyone can make a person unknown"
            permanent = f"test only for a permanent lock, ({leaf.attribute}={_FOR_GOOD})"
            remedy = permanent if kind == LOCKED_TIME else "do not test it"
            yield WARNING, f"{where}: {problem}; {remedy}"


def for_anyone(template: Filter) -> Filter:
    """A filter for the groups that the template could find for somebody."""
    if not filters.placeholders(template):
        return template
    if not isinstance(template, Junction):
        return present(template.attribute)
    if template.operator == "!":
        return filters.ANYTHING
    return Junction(template.operator, tuple(map(for_anyone, template.parts)))
