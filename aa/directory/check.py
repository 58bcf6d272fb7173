"""What `aa check` finds wrong between a site's settings and its directory."""

from collections.abc import Iterator, Mapping

from aa.directory.resolver import Resolver
from aa.saml.status import Unavailable

FAULT, WARNING = "fault", "warning"
Finding = tuple[str, str]


def check_directory(directory: Resolver, denials: Mapping[str, str]) -> Iterator[Finding]:
    """`denials` names, for each source that a deny rule tests, that rule."""
    try:
        directory.probe()
        for attribute in directory.unused_attributes():
            yield WARNING, f"aa.toml: mapping: no entry has a usable {attribute}; check its name"
    except Unavailable as failure:
        yield FAULT, f"aa.toml: directory: {failure}; check url, ca_file, bind_dn and base"
    else:
        yield from _blind_denials(directory, denials)


def _blind_denials(directory: Resolver, denials: Mapping[str, str]) -> Iterator[Finding]:
    """An attribute that cannot be read looks absent, and a denial that tests it never applies."""
    for source, where in denials.items():
        try:
            if not directory.delivers(source):
                yield (
                    WARNING,
                    f"{where}, which no entry has; check its source and the bind's rights",
                )
        except Unavailable as failure:
            yield WARNING, f"{where}, which could not be looked for: {failure}"
