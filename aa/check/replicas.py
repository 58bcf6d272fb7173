"""Where the servers in directory.url differ. Any of them may answer a query."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from aa.base.text import excerpt
from aa.check.directory import LOCKED_TIME, for_anyone
from aa.check.findings import FAULT, WARNING, Finding
from aa.check.samples import sample
from aa.directory import filters
from aa.directory.entries import Base, Entry, description
from aa.directory.errors import DirectoryError
from aa.directory.filters import Compare, Filter, Pattern, present
from aa.directory.groups import Groups
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.mapping.resolver import Resolver
from aa.pki.names.syntax import comma_value
from aa.policy.values import makers
from aa.site.site import Site
from aa.sources.columns import is_column

Servers = Mapping[str, Resolver]


class _Probe(NamedTuple):
    """A search that should find something on every server, or on none."""

    what: str
    bases: Sequence[Base | None]
    filter: Filter
    # An attribute that must be readable too.
    read: str | None = None


def working_servers(directory: Resolver) -> dict[str, Resolver]:
    """By URL; none unless there is a choice. `check_servers` reports those that fail."""
    endpoints, servers = directory.settings.endpoints(), {}
    for endpoint in endpoints if len(endpoints) > 1 else ():
        server = directory.at(LdapDirectory([endpoint]))
        with suppress(DirectoryError):
            server.probe()
            servers[endpoint.url] = server
    return servers


def merged(found: Mapping[str, Sequence[Finding]]) -> Iterator[Finding]:
    """Each finding once, with the servers that have it unless all do."""
    for level, text in dict.fromkeys(chain(*found.values())):
        urls = [url for url, findings in found.items() if (level, text) in findings]
        yield level, text if len(urls) == len(found) else f"{text} (on {', '.join(urls)})"


def check_differences(site: Site, servers: Servers) -> Iterator[Finding]:
    yield from _compare("aa.toml: directory.filter", _filter_probes(site.directory), servers)
    for source, where in site.policy.denials_by_source().items():
        if is_column(source):
            continue
        patterns = list(dict.fromkeys(_denied_values(site, source)))
        if groups := site.directory.groups.get(source):
            probes = _group_probes(groups, patterns, site.directory.settings.bases, servers)
        else:
            probes = _value_probes(source, patterns, site.directory.settings.bases)
        yield from _compare(where, probes, servers)


def _compare(where: str, probes: Iterator[_Probe], servers: Servers) -> Iterator[Finding]:
    """Names each server once, by the first thing that it lacks."""
    named = set()
    for probe in probes:
        for base in probe.bases:
            shown = {}
            for url, server in servers.items():
                try:
                    shown[url] = _shows(server, base, probe)
                except DirectoryError as failure:
                    yield WARNING, f"{where}: {url} cannot be compared with the others: {failure}"
            witness = next((url for url in shown if shown[url]), None)
            for url in shown:
                if witness and not shown[url] and url not in named:
                    named.add(url)
                    under = f" under {base.text}" if base else ""
                    problem = f"{url} does not show {probe.what}{under}, and {witness} does"
                    remedy = "give both the same data and rights, or take one out of url"
                    yield FAULT, f"{where}: {problem}; {remedy}"


def _shows(server: Resolver, base: Base | None, probe: _Probe) -> bool:
    if probe.read is None:
        return bool(sample(server.backend(), [base], probe.filter))
    entries = sample(server.backend(), [base], probe.filter, probe.read)
    names = (probe.read, *(server.ldap.schema().subtypes(probe.read) if server.ldap else ()))
    return any(entry.variants(name) for entry in entries for name in names)


def _filter_probes(directory: Resolver) -> Iterator[_Probe]:
    tree, bases = directory.settings.filter, directory.settings.bases
    for leaf in filters.leaves(tree) if tree else ():
        # Each server keeps its own record of who is locked out for a while.
        if leaf.attribute and description(leaf.attribute) != LOCKED_TIME:
            yield _Probe(leaf.attribute, bases, present(leaf.attribute))
        yield _Probe(f"an entry that matches the test of {leaf.attribute}", bases, leaf)


def _denied_values(site: Site, source: str) -> Iterator[str]:
    """Patterns for the source's own values that denials look for, as far as we can tell."""
    conditions = (item for r in site.policy.rules if r.denials for item in r.conditions.items())
    for definition, patterns in conditions:
        recipes = makers(definition.recipes, ignore_case=True)
        if patterns and any(source in recipe.own_sources for recipe in recipes):
            yield from patterns.written
            for part in site.config.attributes.get(definition.id, ()):
                mapped = (part.map or {}).items()
                yield from (old for old, new in mapped if any(map(patterns.match, new)))


def _value_probes(
    source: str, patterns: list[str], people: Sequence[Base | None]
) -> Iterator[_Probe]:
    yield _Probe(source, people, present(source), source)
    for pattern in patterns:
        yield _Probe(f"{source} {excerpt(pattern)!r}", people, _like(source, pattern), source)


def _group_probes(
    groups: Groups, patterns: list[str], people: Sequence[Base | None], servers: Servers
) -> Iterator[_Probe]:
    bases, template, name = groups.settings.base, groups.settings.filter, groups.settings.name
    for source in groups.sources:
        yield _Probe(source, people, present(source), source)
    for pattern in patterns or ["*"]:
        what = f"a group {excerpt(pattern)!r}"
        if template or groups.nested:
            usable = for_anyone(template) if template else None
            yield _Probe(what, bases, filters.both(_like(name, pattern), usable), name)
        if template is None:
            # The bind may be unable to read the groups' own entries.
            dns = [
                f"{name}={comma_value(pattern)},{b.text}" for b in bases if b and "*" not in pattern
            ]
            dns += (group.dn for group in _on_any(servers, bases, _like(name, pattern)))
            for dn in dict.fromkeys(dns):
                member = Compare("memberOf", "=", dn)
                yield _Probe(f"a member of {dn!r}", people, member, "memberOf")


def _on_any(servers: Servers, bases: Sequence[Base | None], tree: Filter) -> Iterator[Entry]:
    for server in servers.values():
        # A base that cannot be read is reported by itself.
        with suppress(DirectoryError):
            yield from sample(server.backend(), bases, tree)


def _like(attribute: str, pattern: str) -> Filter:
    if "*" in pattern:
        return Pattern(attribute, tuple(pattern.split("*")))
    return Compare(attribute, "=", pattern)
