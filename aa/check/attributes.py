"""What `aa check` finds wrong with the sources and scopes of attributes, from samples."""

from collections.abc import Iterator

from aa.check.directory import DirectoryCheck, guarded
from aa.check.findings import FAULT, WARNING, Finding
from aa.directory import filters
from aa.directory.filters import Junction, Pattern
from aa.policy.values import Doubt, Recipe, makers, with_origins
from aa.site.site import Site
from aa.sources.columns import is_column

# Those whose scopes a Shibboleth SP compares with our metadata.
_SCOPED = {"eduPersonPrincipalName", "eduPersonScopedAffiliation", "eduPersonUniqueId"}


def check_salts(site: Site) -> Iterator[Finding]:
    for definition in site.definitions.configured:
        if any(r.pairwise and r.pairwise.has_outer_spaces for r in definition.recipes):
            problem = "the salt begins or ends with white space, which is hashed too"
            remedy = "remove it, unless identifiers were issued with it"
            yield WARNING, f"aa.toml: attributes.{definition.id}: {problem}; {remedy}"


def check_attributes(site: Site, check: DirectoryCheck) -> Iterator[Finding]:
    released = {d for rule in site.policy.rules for d in rule.releases}
    used = {
        definition: f"policy.toml: rule {rule.id!r}: {definition.id}"
        for rule in site.policy.rules[::-1]
        for definition in (*rule.releases, *rule.conditions)
    }
    defined = {d: f"aa.toml: attributes.{d.id}" for d in site.definitions.configured}
    denials = site.policy.denials_by_source()
    for definition, where in (used | defined).items():
        recipes = with_origins(definition.recipes)
        for source in dict.fromkeys(s for recipe in recipes for s in recipe.own_sources):
            if (
                source not in site.directory.groups
                and source not in denials
                and not is_column(source)
            ):
                # A rule may well list standard attributes that this directory does not keep.
                level = WARNING if source == definition.id else FAULT
                yield from guarded(where, check.source(where, source, level))
        if definition.is_scoped_identifier and any(recipe.may_be_shared for recipe in recipes):
            problem = "with values, groups or map, several people may get the same subject-id"
            yield FAULT, f"{where}: {problem}; make it from a source that is unique"
        for recipe in (
            makers(definition.recipes, ignore_case=False) if definition in released else ()
        ):
            if recipe.scope or definition.id in _SCOPED or definition.is_scoped_identifier:
                yield from guarded(where, _scopes(where, recipe, site, check))


def _scopes(where: str, recipe: Recipe, site: Site, check: DirectoryCheck) -> Iterator[Finding]:
    published = site.config.scope
    samples: dict[str, list[bytes]] = {source: [] for source in recipe.sources}
    for source in samples.keys() - site.directory.groups.keys():
        if is_column(source):
            continue
        # The odd value is searched for. A server may be unable to, so any will do as well.
        odd: filters.Filter = Pattern(source, ("", "@", ""))
        if published and not recipe.scope:
            usual = Junction("|", tuple(Pattern(source, ("", f"@{s}")) for s in published))
            odd = filters.both(filters.present(source), Junction("!", (usual,)))
        samples[source] = [
            *check.values(source, odd),
            *check.values(source, filters.present(source)),
        ]
    if len(samples) > 1 or recipe.pairwise:  # These take one value of each source.
        samples = {source: raw[:1] for source, raw in samples.items()}
    try:
        values = recipe.values(samples, "any requester")
    except Doubt:
        values = []
    scopes = set()
    for value in values:
        if recipe.scope and value.count("@") > 1:
            problem = f"a value has an @ already, and would get a second, @{recipe.scope}"
            yield WARNING, f"{where}: {problem}; remove scope, or use another source"
        elif "@" in value:
            scopes.add(value.rpartition("@")[2])
        else:
            yield (
                WARNING,
                f"{where}: a value has no @scope, so Shibboleth drops it; give it a scope",
            )
    if foreign := sorted(scopes.union(filter(None, [recipe.scope])).difference(published)):
        problem = f"the scope {foreign[0]!r} is not published, so Shibboleth drops such values"
        yield WARNING, f"{where}: {problem}; add it to scope, at the top of aa.toml"
