"""Finding out how strongly a principal was identified, and for how long."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from aa.authority.registered_certificates import registered_certificates
from aa.directory.resolver import Principal
from aa.pki.trust import Identity
from aa.policy.assurance import Standing
from aa.site.site import Site


class Weight(NamedTuple):
    standing: Standing
    # When the last of the registered certificates that count expires.
    until: datetime | None = None


def weigh(
    principal: Principal, holder: Identity | None, methods: Sequence[str], site: Site, now: datetime
) -> Weight:
    """In a third party's query we authenticated nobody, so the registered certificates count."""
    if holder is not None:
        return Weight(site.assurance.of_holder(holder, methods))
    usable = registered_certificates(principal, site.trust, now)
    if not usable:
        return Weight(site.assurance.unknown)
    return Weight(
        site.assurance.of_weakest([identity for _, identity in usable]),
        max(certificate.not_after for certificate, _ in usable),
    )
