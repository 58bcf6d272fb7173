"""RSA-OAEP and its parameters (XML Encryption 1.1, 5.5.2)."""

from dataclasses import dataclass

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from aa.base.errors import InputError
from aa.base.xmltree import Element, base64_of, quote, to_base64
from aa.saml.uris import DS, DS_MORE, XENC, XENC11, declare

_MGF1P = XENC[1:-1] + "rsa-oaep-mgf1p"
KEY_TRANSPORTS = (_MGF1P, XENC11[1:-1] + "rsa-oaep")

_SHA2 = (hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
_DIGESTS: dict[str | None, hashes.HashAlgorithm] = {
    None: hashes.SHA1(),
    DS[1:-1] + "sha1": hashes.SHA1(),
    DS_MORE + "sha224": hashes.SHA224(),
    DS_MORE + "sha384": hashes.SHA384(),
    **{XENC[1:-1] + digest.name: digest for digest in _SHA2},
}
_MASKS = {None: _DIGESTS[None]} | {f"{XENC11[1:-1]}mgf1{d.name}": d for d in _DIGESTS.values()}


@dataclass(frozen=True, slots=True)
class Oaep:
    algorithm: str
    digest: str | None = None
    mgf: str | None = None
    label: bytes = b""

    @classmethod
    def read(cls, method: Element) -> "Oaep":
        """From the EncryptionMethod of an EncryptedKey, or of metadata."""
        algorithm, digest, mgf = (
            None if element is None else element.get("Algorithm", "").strip()
            for element in (method, method.find(DS + "DigestMethod"), method.find(XENC11 + "MGF"))
        )
        if algorithm not in KEY_TRANSPORTS or digest not in _DIGESTS or mgf not in _MASKS:
            raise InputError("the key transport is not RSA-OAEP with SHA-1 or SHA-2")
        if algorithm == _MGF1P and _MASKS[mgf].name != "sha1":
            raise InputError("rsa-oaep-mgf1p has no other mask than MGF1 with SHA-1")
        label = method.find(XENC + "OAEPparams")
        mgf = None if algorithm == _MGF1P else mgf
        return cls(algorithm, digest, mgf, b"" if label is None else base64_of(label))

    def xml(self) -> str:
        """In canonical form, where the prefixes xenc and ds are declared."""
        parts = [f"<xenc:EncryptionMethod Algorithm={quote(self.algorithm)}>"]
        if self.label:
            parts.append(f"<xenc:OAEPparams>{to_base64(self.label)}</xenc:OAEPparams>")
        if self.digest:
            parts.append(f"<ds:DigestMethod Algorithm={quote(self.digest)}></ds:DigestMethod>")
        if self.mgf:
            declared = declare(xenc11=XENC11)
            parts.append(f"<xenc11:MGF {declared} Algorithm={quote(self.mgf)}></xenc11:MGF>")
        return "".join(parts) + "</xenc:EncryptionMethod>"

    def padding(self) -> padding.OAEP:
        mask = padding.MGF1(_MASKS[self.mgf])
        return padding.OAEP(mask, _DIGESTS[self.digest], self.label or None)
