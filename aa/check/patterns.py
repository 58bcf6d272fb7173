"""The patterns in rules that cannot match, which `aa check` tells by their form.

That no person has a matching value today is never a finding: a denial may be there for tomorrow.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

from aa.base.text import excerpt
from aa.check.directory import DirectoryCheck
from aa.check.findings import FAULT, WARNING, Finding
from aa.directory.errors import DirectoryError
from aa.pki.names.stringprep import fold
from aa.policy.attributes import Definition
from aa.policy.release import ASSURANCE
from aa.policy.rules import Patterns
from aa.policy.values import makers
from aa.saml.attribute_names import DISTINGUISHED_NAMES, TELEPHONE_NUMBERS
from aa.site.site import Site

# Not `admins.*` or `*$`: groups have dots in their names, and a computer's account ends in $.
_REGEX = re.compile(
    r"^\^|(?<![\w*])\.[*+]|\.[*+]\$$|\.\+$|\\[dws]([+*{]|$)|\\\.|\[\w-\w|\(.*\|.*\)"
)
_OTHER_WILDCARDS = re.compile(r"\.\*|[?%]")
_DN = re.compile(r"(?i)\s*(cn=|[a-z]+=.*,\s*[a-z]+=)|\*,\s*(ou|dc|cn|o)=")
_DN_ATTRIBUTES = ("entrydn", "distinguishedname")
_ONLY_STAR = "a pattern covers the whole value, and * is its only wildcard"


def check_patterns(site: Site) -> Iterator[Finding]:
    for where, definition, pattern, denies in _patterns(site):
        if finding := _by_form(site, definition, pattern):
            # A release that matches nothing withholds, which does less harm.
            yield finding[0] if denies else WARNING, f"{where} {finding[1]}"
    for rule in site.policy.rules:
        for definition in rule.conditions if rule.denials and rule.settings.self else ():
            if not rule.implied and all(recipe.pairwise for recipe in definition.recipes):
                problem = f"a self-query has no {definition.id}, so the rule denies nothing there"
                yield WARNING, f"policy.toml: rule {rule.id!r}: {problem}; test its source instead"


def check_patterns_by_samples(site: Site, check: DirectoryCheck) -> Iterator[Finding]:
    for where, definition, pattern, denies in _patterns(site):
        if not _by_form(site, definition, pattern):
            # A source that cannot be read is reported by itself, and once.
            with suppress(DirectoryError):
                yield from _by_samples(where, definition, pattern, check, denies)


def _patterns(site: Site) -> Iterator[tuple[str, Definition, str, bool]]:
    """Each with whether a denial depends on it."""
    for rule in site.policy.rules:
        if rule.implied:
            continue
        for key, table, denies in (
            ("deny_values", rule.denials, True),
            ("principal", rule.conditions, bool(rule.denials)),
            ("values", rule.releases, False),
        ):
            for definition, patterns in table.items():
                for pattern in patterns.written if patterns else ():
                    where = f"policy.toml: rule {rule.id!r}: {key}.{definition.id}"
                    yield f"{where}: {excerpt(pattern)!r}", definition, pattern, denies


def _by_form(site: Site, definition: Definition, pattern: str) -> Finding | None:
    if _REGEX.search(pattern):
        return WARNING, f"looks like a regular expression; {_ONLY_STAR}"
    if _DN.match(pattern) and _holds_group_names(site, definition):
        return FAULT, "is a DN, and the values are the groups' names; give the name alone"
    # These have values that no recipe gives, or are compared in another spelling too.
    if definition.id in {ASSURANCE, *DISTINGUISHED_NAMES, *TELEPHONE_NUMBERS}:
        return None
    outlines = [outline for recipe in definition.recipes for outline in recipe.outlines()]
    if not any(_overlap(pattern, outline, definition) for outline in outlines):
        shown = excerpt(", ".join(dict.fromkeys(outlines)))
        return FAULT, f"can match no value that aa.toml defines; write it to match one of: {shown}"
    return None


def _holds_group_names(site: Site, definition: Definition) -> bool:
    recipes = makers(definition.recipes, ignore_case=True)
    groups = [site.definitions.groups.get(recipe.copies_but_for_case or "") for recipe in recipes]
    return all(group and group.name.lower() not in _DN_ATTRIBUTES for group in groups)


def _overlap(one: str, other: str, definition: Definition) -> bool:
    """Whether some value matches both patterns."""
    if "*" not in one:
        return _matches(other, one, definition)
    if "*" not in other:
        return _matches(one, other, definition)
    (start, *_, end), (other_start, *_, other_end) = fold(one).split("*"), fold(other).split("*")
    return (start.startswith(other_start) or other_start.startswith(start)) and (
        end.endswith(other_end) or other_end.endswith(end)
    )


def _matches(pattern: str, value: str, definition: Definition) -> bool:
    return Patterns([pattern], definition, lax=True).match(value)


def _by_samples(
    where: str, definition: Definition, pattern: str, check: DirectoryCheck, denies: bool
) -> Iterator[Finding]:
    """Only for values that are the directory's own, unchanged but for their case."""
    recipes = makers(definition.recipes, ignore_case=True)
    sources = [recipe.copies_but_for_case for recipe in recipes if recipe.copies_but_for_case]
    if len(sources) < len(recipes):
        return
    widened = _OTHER_WILDCARDS.sub("*", pattern)
    starts = dict.fromkeys(["", pattern.partition("*")[0], widened.partition("*")[0]])
    values = [value for source in sources for s in starts for value in check.texts(source, s)]
    if not values or any(map(Patterns([pattern], definition, lax=denies).match, values)):
        return
    if any(_matches(pattern, value, definition) for value in values):
        yield WARNING, f"{where} matches sampled values only in another case or spelling"
        return
    if widened != pattern and any(_matches(widened, value, definition) for value in values):
        yield WARNING, f"{where} matches no sampled value, but {widened!r} does; {_ONLY_STAR}"
    elif _DN.match(pattern) and not any("=" in value for value in values):
        yield WARNING, f"{where} is a DN, and no sampled value is one; give the name alone"
    elif "=" not in pattern and pattern[0] != "*" and all(map(_DN.match, values)):
        yield WARNING, f"{where} is no DN, and every sampled value is one; give the whole DN"
    elif pattern.lower() in ("true", "false") and set(values) <= {"0", "1"}:
        yield WARNING, f"{where} never matches: from SQL, true is 1 and false is 0"
    elif not {"@", "*"} & set(pattern) and all("@" in value for value in values):
        yield WARNING, f"{where} has no @, and every sampled value has one; add @* or the scope"
