"""Reading a folder of CAs: plain PEM or DER files, or IGTF's layout."""

import re
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from aa.base.errors import InputError
from aa.base.files import naming, read_finished, read_text, visible_files
from aa.pki.certificate import Certificate
from aa.pki.crls import Crl, load_crl
from aa.pki.names import DistinguishedName
from aa.pki.namespaces import NamespaceRule, read_namespaces, read_signing_policy
from aa.pki.pem import pem_blocks, pem_content, read_certificates

_CERTIFICATE = re.compile(r"\.(pem|crt|cer|der|\d+)", re.IGNORECASE)
_OTHER = re.compile(r"\.(crl|r\d+|namespaces|signing_policy)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class TrustFile:
    cas: tuple[Certificate, ...] = ()
    # Certificates that are no CAs, but may sign CRLs.
    crl_signers: tuple[Certificate, ...] = ()
    crls: tuple[Crl, ...] = ()
    namespaces: tuple[NamespaceRule, ...] = ()
    signing_policy: tuple[NamespaceRule, ...] = ()


def trust_files(folder: Path) -> list[Path]:
    return [
        path
        for path in visible_files(folder)
        if _CERTIFICATE.fullmatch(path.suffix) or _OTHER.fullmatch(path.suffix)
    ]


def read_trust_file(path: Path) -> TrustFile:
    with naming(path):
        if path.suffix.lower() == ".namespaces":
            rules = tuple(read_namespaces(read_text(path), lambda: _own_ca(path)))
            return TrustFile(namespaces=_some(rules))
        if path.suffix.lower() == ".signing_policy":
            return TrustFile(signing_policy=_some(tuple(read_signing_policy(read_text(path)))))
        return _certificates_and_crls(read_finished(path))


def _some(rules: tuple[NamespaceRule, ...]) -> tuple[NamespaceRule, ...]:
    # Taken at its word, an emptied file would free its CA to sign any name.
    if not rules:
        raise InputError("it has no rules")
    return rules


def _own_ca(path: Path) -> DistinguishedName:
    for sibling in trust_files(path.parent):
        if sibling.stem == path.stem and _CERTIFICATE.fullmatch(sibling.suffix):
            return DistinguishedName.from_certificate(read_certificates(sibling)[0])
    raise InputError(f"it speaks of SELF, but there is no {path.stem}.pem")


def _certificates_and_crls(data: bytes) -> TrustFile:
    blocks = pem_blocks(data)
    wanted = [block for label, block in blocks if label.endswith(("CERTIFICATE", "CRL"))]
    cas, signers, crls = [], [], []
    for der in list(map(pem_content, wanted)) or [data]:
        try:
            certificate = Certificate(der)
        except InputError:
            crls.append(load_crl(der))
            continue
        # Read in full with its file, so that a fault names that file and holds up no other.
        if certificate.subject is None or not certificate.issuer:
            raise InputError("a CA has no name")
        if certificate.is_ca:
            cas.append(certificate)
        elif certificate.extension(x509.KeyUsage) and certificate.may("crl_sign"):
            signers.append(certificate)
        else:
            raise InputError(f"{certificate} is not a CA")
    return TrustFile(tuple(cas), tuple(signers), tuple(crls))
