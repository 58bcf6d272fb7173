"""The parts of aa.toml that name subjects and CAs."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from aa.base.toml import SitePath, Table, default, string
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName

Name = Annotated[DistinguishedName, PlainValidator(lambda value: DistinguishedName(string(value)))]


class TrustSettings(Table):
    folder: SitePath = default("trust")
    require_crl: bool = False
    require_context: bool = False
    fetch_crls: bool = False
    ocsp: bool = False


class Demands(NamedTuple):
    """What the operator has said of one CA."""

    crl: bool
    # Whether the end entities that this CA issues need an authentication context.
    context: bool
    policies: Sequence[str] = ()
    crl_urls: Sequence[str] = ()
    ocsp_url: str | None = None
    ocsp_signers: Sequence[Certificate] = ()
    # Whether the end entities of the CAs below it need a context too, whatever their tables say.
    context_below: bool = False
