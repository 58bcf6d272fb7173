"""Reading a folder of CAs: PEM, DER and PKCS#7 files, or IGTF's layout."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from aa.base.errors import InputError
from aa.base.files import is_volume_folder, naming, read_finished, read_text, visible_files
from aa.base.http import is_http_url
from aa.pki.certificate import Certificate
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.large_files import read_large
from aa.pki.paths.namespaces import NamespaceRule, read_namespaces, read_signing_policy
from aa.pki.pem import certificates_in, kind_of, looks_like_pki, objects_in
from aa.pki.revocation.crl.compact import QUICK_BYTES, Crl, load_crl

_CERTIFICATE = re.compile(r"\.(pem|crt|cer|der|p7b|p7c|\d+)", re.IGNORECASE)
_OTHER = re.compile(r"\.(crl|r\d+|namespaces|signing_policy)", re.IGNORECASE)


class LeftOut(NamedTuple):
    # None if it cannot be read, so that it may be any CA's issuer. An empty one is nobody's, and
    # its fingerprint stands in for it.
    name: DistinguishedName | None
    problem: str


@dataclass(frozen=True, slots=True)
class TrustFile:
    cas: tuple[Certificate, ...] = ()
    # Certificates that are no CAs, but may sign CRLs.
    crl_signers: tuple[Certificate, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    crls: tuple[Crl, ...] = ()
    crl_urls: tuple[tuple[DistinguishedName, str], ...] = ()
    namespaces: tuple[NamespaceRule, ...] = ()
    signing_policy: tuple[NamespaceRule, ...] = ()
    # The file's name without its suffix, which ties a namespace file to its CA.
    stem: str = ""


def trust_files(folder: Path, *, crl_urls: bool = False) -> list[Path]:
    return [
        path
        for path in visible_files(folder)
        if _CERTIFICATE.fullmatch(path.suffix)
        or _OTHER.fullmatch(path.suffix)
        or (crl_urls and path.suffix.lower() == ".crl_url")
    ]


def ignored_files(folder: Path) -> Iterator[Path]:
    """Those that hold certificates or CRLs, but are not read because of their names or places."""
    found = {_visible_name(path, folder) for path in folder.rglob("*")}
    for path in sorted(found - set(trust_files(folder))):
        with suppress(OSError):
            if path.is_file() and not path.name.startswith("."):
                with path.open("rb") as file:
                    if looks_like_pki(file.read(65536)):
                        yield path


def _visible_name(path: Path, folder: Path) -> Path:
    parts = path.relative_to(folder).parts
    return folder.joinpath(*(part for part in parts if not is_volume_folder(part)))


def read_trust_file(path: Path, cache: Path | None = None) -> TrustFile:
    """A server has a `cache` for large files."""
    kind = path.suffix.lower()
    with naming(path):
        if kind == ".namespaces":
            rules = tuple(read_namespaces(read_text(path), lambda: _own_ca(path)))
            return TrustFile(namespaces=_some(rules), stem=path.stem)
        if kind == ".signing_policy":
            rules = tuple(read_signing_policy(read_text(path)))
            return TrustFile(signing_policy=_some(rules), stem=path.stem)
        if kind == ".crl_url":
            urls = [
                line
                for line in map(str.strip, read_text(path).split("\n"))
                if line[:1] not in ("", "#")
            ]
            if not any(map(is_http_url, urls)):
                raise InputError("it has no http or https URL")
            return TrustFile(
                crl_urls=tuple((_own_ca(path), url) for url in filter(is_http_url, urls))
            )
        if cache and path.stat().st_size > QUICK_BYTES:
            return _sorted(read_large(path, cache), path)
        encoded = objects_in(read_finished(path))
        return _sorted(
            (load_crl(item) if kind_of(item) == "crl" else item for item in encoded), path
        )


def _some(rules: tuple[NamespaceRule, ...]) -> tuple[NamespaceRule, ...]:
    # Taken at its word, an emptied file would free its CA to sign any name.
    if not rules:
        raise InputError("it has no rules")
    return rules


def _own_ca(path: Path) -> DistinguishedName:
    for sibling in trust_files(path.parent):
        named = sibling.stem == path.stem and _CERTIFICATE.fullmatch(sibling.suffix)
        if named and (subject := Certificate(certificates_in(sibling.read_bytes())[0]).subject):
            return subject
    raise InputError(f"it speaks of the CA that it is named after, but there is no {path.stem}.pem")


def _sorted(items: Iterable[bytes | Crl], path: Path) -> TrustFile:
    cas, signers, left_out, crls = [], [], [], []
    for number, item in enumerate(items, start=1):
        if isinstance(item, Crl):
            crls.append(item)
            continue
        # What is not even shaped like a certificate may be a damaged CRL, and fails the file.
        if kind_of(item) != "certificate":
            raise InputError("not a readable certificate or CRL")
        name = subject = None
        try:
            certificate = Certificate(item)
            name = certificate.name
            # Read in full with its file, so that no query meets a fault in it.
            if (subject := certificate.subject) is None or not certificate.issuer:
                raise InputError("it has no subject")
            if certificate.is_ca:
                cas.append(certificate)
            elif certificate.extension(x509.KeyUsage) and certificate.may("key_cert_sign"):
                raise InputError("it is not a CA: it has keyCertSign, but not basicConstraints cA")
            elif certificate.extension(x509.KeyUsage) and certificate.may("crl_sign"):
                signers.append(certificate)
            else:
                raise InputError("it is not a CA")
        except InputError as error:
            left_out.append(LeftOut(name, f"{path}: {subject or f'certificate {number}'}: {error}"))
    return TrustFile(tuple(cas), tuple(signers), tuple(left_out), tuple(crls), stem=path.stem)
