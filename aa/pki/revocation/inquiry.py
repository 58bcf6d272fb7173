"""One certificate whose revocation status is wanted."""

import math
from datetime import datetime
from typing import NamedTuple

from aa.pki.certificate import Certificate
from aa.pki.revocation.crl.statements import FindSigner

NEVER = -math.inf


class Inquiry(NamedTuple):
    certificate: Certificate
    # The CA whose key signed it. None if we do not have that CA.
    ca: Certificate | None
    find_signer: FindSigner
    # When the query stops waiting, by time.monotonic.
    # It is NEVER unless the certificate has been validated, so that a stranger's certificate
    # cannot make us open a URL.
    fetch_until: float
    now: datetime
    # The OCSP delegates whose own status is being found out, outermost first.
    delegates: tuple[Certificate, ...] = ()

    @property
    def is_validated(self) -> bool:
        return self.fetch_until != NEVER
