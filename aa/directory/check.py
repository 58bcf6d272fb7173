"""What `aa check` finds wrong between a site's settings and its directory.

A directory takes a misspelt name for one that nobody has, so a mistake looks like "not disabled"
or "in no group".
"""

from collections.abc import Iterator, Mapping, Sequence

from aa.base.findings import FAULT, WARNING, Finding
from aa.base.times import system_clock
from aa.base.toml import suggestion
from aa.directory import filters
from aa.directory.embedded import OPERATORS
from aa.directory.entries import Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Junction, Pattern, present
from aa.directory.groups import Groups
from aa.directory.resolver import Resolver
from aa.directory.server_schema import ServerSchema
from aa.directory.stored_names import stored_keys

Bases = Sequence[Base | None]

_SAMPLE = 16


def check_directory(directory: Resolver, denials: Mapping[str, str]) -> Iterator[Finding]:
    """`denials` names, for each source that a deny rule tests, that rule."""
    try:
        directory.probe()
        check = _Check(directory)
    except DirectoryError as failure:
        yield FAULT, f"aa.toml: directory: {failure}; check url, ca_file, bind_dn and base"
        return
    reported = set()
    for key, groups in directory.groups.items():
        where = f"aa.toml: attributes.{key.removeprefix('groups:')}.groups"
        for finding in _guarded(where, check.groups(where, groups)):
            reported.add(key)
            yield finding
    yield from _guarded("aa.toml: directory", check.people())
    yield from _guarded("aa.toml: mapping", check.mappings())
    for source, where in denials.items():
        if source not in reported:
            yield from _guarded(where, check.denial(where, source))


def _guarded(where: str, findings: Iterator[Finding]) -> Iterator[Finding]:
    try:
        yield from dict.fromkeys(findings)
    except DirectoryError as failure:
        yield FAULT, f"{where}: {failure}; check the base, the filter and the bind's rights"


class _Check:
    def __init__(self, directory: Resolver) -> None:
        self._directory, self._settings = directory, directory.settings
        self._backend = directory.backend()
        self._schema = directory.ldap.schema() if directory.ldap else ServerSchema()

    def people(self) -> Iterator[Finding]:
        settings, where = self._settings, "aa.toml: directory"
        yield from self._referrals(f"{where}.base", settings.bases)
        if settings.filter:
            yield from self._filter(f"{where}.filter", settings.filter, settings.bases)
            for _, name in filters.placeholders(settings.filter):
                yield WARNING, f"{where}.filter: {{{name}}} is compared as text; nothing fills it"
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
                if not any(syntax is None or stored_keys(value, syntax) for value in values):
                    hint = self._hint(attribute)
                    yield (
                        WARNING,
                        f"{where}: no entry has a usable {attribute}{hint}; check its name",
                    )
            for leaf in filters.leaves(mapping.template) if mapping.template else ():
                if not filters.placeholders(leaf):
                    yield from self._filter(where, leaf, base)

    def groups(self, where: str, groups: Groups) -> Iterator[Finding]:
        base, template, people = groups.settings.base, groups.settings.filter, self._settings.bases
        if self._backend.locate(base, named_in=None if template else "memberOf") is None:
            problem = f"{base.text} does not exist, or the bind may not read it"
            yield FAULT, f"{where}.base: {problem}; check its spelling"
            return
        if template is None:
            yield from self._attribute(where, "memberOf", people)
        else:
            yield from self._filter(f"{where}.filter", template, [base])
            yield from self._attribute(f"{where}.name", groups.settings.name, [base])
            for source in groups.sources:
                yield from self._attribute(f"{where}.filter: {{{source}}}", source, people)
        yield from self._referrals(f"{where}.base", [base])

    def denial(self, where: str, source: str) -> Iterator[Finding]:
        """An attribute that cannot be read looks absent, and a denial on it never applies."""
        base, attribute, wanted = self._settings.bases, source, present(source)
        if groups := self._directory.groups.get(source):
            if groups.settings.filter is None:
                return
            base, attribute = [groups.settings.base], groups.settings.name
            wanted = _for_anyone(groups.settings.filter)
        if not any(entry.variants(attribute) for entry in self._some(base, wanted, attribute)):
            remedy = f"check its source{self._hint(attribute)} and the bind's rights"
            yield WARNING, f"{where}, which no entry has; {remedy}"

    def _filter(self, where: str, tree: Filter, bases: Bases) -> Iterator[Finding]:
        for leaf in filters.leaves(tree):
            # A mark such as pwdAccountLockedTime is on no entry while nobody is locked out.
            is_mark = isinstance(leaf, Pattern) and not any(leaf.pieces)
            if not (is_mark and self._schema.knows(leaf.attribute)):
                yield from self._attribute(where, leaf.attribute, bases)
            if isinstance(leaf, Compare) and leaf.operator not in OPERATORS and (base := bases[0]):
                yield from self._matching_rule(where, leaf, base)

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
        searches = (Search(base, referral, ("ref",), _SAMPLE, references=True) for base in bases)
        entries = (entry for search in searches for entry in self._first(search))
        urls = [url.decode(errors="replace") for entry in entries for url in entry.values("ref")]
        if urls:
            problem = f"it holds a referral to {urls[0]!r}, and entries there are not seen"
            yield WARNING, f"{where}: {problem}; if any matter, use a server that holds them all"

    def _some(self, bases: Bases, tree: Filter, *attributes: str) -> list[Entry]:
        tree = filters.at(tree, system_clock())
        return [e for base in bases for e in self._first(Search(base, tree, attributes, _SAMPLE))]

    def _first(self, search: Search) -> list[Entry]:
        try:
            return self._backend.search(search)
        except TooManyEntries as error:
            return error.first


def _for_anyone(template: Filter) -> Filter:
    """A filter for the groups that the template could find for somebody."""
    if not filters.placeholders(template):
        return template
    if not isinstance(template, Junction):
        return present(template.attribute)
    if template.operator == "!":
        return filters.ANYTHING
    return Junction(template.operator, tuple(map(_for_anyone, template.parts)))
