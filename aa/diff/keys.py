"""What `aa diff` can say about two sites' keys. It reads no private one."""

from collections.abc import Iterator

from aa.base.files import is_readable
from aa.site.site import Site


def key_problems(old: Site, new: Site) -> Iterator[str]:
    for site in (old, new):
        yield from site.missing.problems
        for path in {settings.shared_key_file for settings in site.config.requesters.values()}:
            if path and not is_readable(path):
                yield f"who can read answers under a shared key: {path} is missing"
    signing = [pair.certified_key() for pair in old.config.keys.signing if pair.publish]
    tls = [pair.certified_key() for pair in old.config.keys.tls if pair.publish]
    for pair, its_forerunners, effect in (
        (new.config.keys.signing[0], signing, "requesters will refuse the answers"),
        (new.config.keys.tls[0], tls, "requesters that pin it cannot connect"),
    ):
        key = pair.certified_key()
        if key and all(its_forerunners) and key not in signing + tls:
            yield (
                f"the old site never published the key of {pair.certificate}, so {effect} until "
                "they fetch the new metadata; roll the key over in stages"
            )


def key_notes(old: Site, new: Site) -> Iterator[str]:
    """Keys decide no release, so their absence does not make the comparison incomplete."""
    for site in (old, new):
        pairs = (pair for _, listed in site.config.keys for pair in listed)
        if unread := next((pair for pair in pairs if pair.certified_key() is None), None):
            yield f"the keys were not compared: {unread.certificate} cannot be read"
