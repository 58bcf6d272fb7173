"""What `aa check` finds that would go wrong in the headers of a look-up."""

from collections.abc import Iterator

from aa.base.errors import InputError
from aa.check.findings import WARNING, Finding
from aa.pki.jws import public_jwk
from aa.site.site import Site


def check_lookups(site: Site) -> Iterator[Finding]:
    if not site.config.has_lookups:
        return
    for pair, credential in zip(site.config.keys.signing, site.keys.signing, strict=True):
        try:
            public_jwk(credential.key.public_key())
        except InputError as error:
            yield WARNING, f"{pair.certificate}: /jwt cannot use this key: {error}"
    by_header: dict[str, list[str]] = {}
    for name in dict.fromkeys(d.id for rule in site.policy.rules for d in rule.releases):
        by_header.setdefault(name.lower().replace("_", "-"), []).append(name)
    for names in by_header.values():
        if len(names) > 1:
            problem = "nginx takes the header of one for the other's"
            yield WARNING, f"aa.toml: attributes {' and '.join(names)}: {problem}; rename one"
        elif "_" in names[0]:
            problem = "gunicorn and others drop a header with _ in its name"
            yield WARNING, f"aa.toml: attributes.{names[0]}: {problem}; write -, or use /jwt"
