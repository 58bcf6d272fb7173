"""Finding out how strongly a principal was identified."""

from collections.abc import Sequence
from datetime import datetime

from aa.directory.resolver import Principal
from aa.errors import VerificationError
from aa.pki.certificates import der_of
from aa.pki.revocation import Revoked
from aa.pki.trust import Identity
from aa.policy.assurance import Standing
from aa.saml.status import UnknownPrincipal
from aa.site import Site


def weigh(
    principal: Principal, holder: Identity | None, methods: Sequence[str], site: Site, now: datetime
) -> Standing:
    """In a third party's query we authenticated nobody, so the registered certificates count."""
    if holder is not None:
        return site.assurance.of_holder(holder, methods)
    if not (principal.certificates and (site.assurance.orders or site.trust.crls)):
        return site.assurance.unknown
    identities: list[Identity | None] = []
    for certificate in principal.certificates:
        try:
            identities.append(site.trust.validate([der_of(certificate)], now))
        except Revoked:
            continue
        except VerificationError:
            # The requester may trust a CA that we do not, so this may be the one that it saw.
            identities.append(None)
    if not identities:
        raise UnknownPrincipal("every registered certificate that has not expired is revoked")
    return site.assurance.of_weakest(identities)
