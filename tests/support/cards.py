"""Certificates as smart cards have them: Microsoft's names, policies, and encoding faults."""

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from aa import Credential
from aa.pki import der
from aa.pki.pem import der_of

IS_CA = (x509.BasicConstraints(True, None), True)
FAULTS = ("NULL parameters", "cA=FALSE", "critical=FALSE", "serial 0", "serial -5")


def names(*listed):
    return x509.SubjectAlternativeName(listed), False


def upn(text, tag=0x0C):
    kind = x509.ObjectIdentifier("1.3.6.1.4.1.311.20.2.3")
    return x509.OtherName(kind, der.encode(tag, text.encode()))


def sid_uri(sid):
    return x509.UniformResourceIdentifier(f"tag:microsoft.com,2022-09-14:sid:{sid}")


def sid_extension(sid):
    value = der.encode(0xA0, der.encode(0x04, sid.encode()))
    name = der.encode(0xA0, bytes.fromhex("060a2b060104018237190201"), value)
    oid = x509.ObjectIdentifier("1.3.6.1.4.1.311.25.2")
    return x509.UnrecognizedExtension(oid, der.encode(0x30, name)), False


def policies(*oids):
    listed = [x509.PolicyInformation(x509.ObjectIdentifier(oid), None) for oid in oids]
    return x509.CertificatePolicies(listed), False


def mapping(issuers, subjects):
    pair = b"".join(
        der.members(policies(oid)[0].public_bytes())[0].content for oid in (issuers, subjects)
    )
    value = der.encode(0x30, der.encode(0x30, pair))
    return x509.UnrecognizedExtension(x509.ObjectIdentifier("2.5.29.33"), value), True


def faulty(credential, issuer, *faults):
    """Signed again with some of FAULTS. The issuer's key is elliptic-curve."""
    signed = der.members(der_of(credential.certificate))[0]
    fields = [field.whole for field in der.members(signed.whole)]
    for fault in faults:
        if fault == "NULL parameters":
            fields[2] = der.encode(0x30, der.members(fields[2])[0].whole, b"\x05\x00")
        elif fault.startswith("serial"):
            fields[1] = der.encode(0x02, int(fault.split()[1]).to_bytes(1, signed=True))
        else:
            added = {
                "cA=FALSE": "300f0603551d130101ff04053003010100",
                "critical=FALSE": "300d0603551d0e0101000403040101",
            }[fault]
            others = der.items(der.items(fields.pop())[0].content)[0].content if fields[7:] else b""
            fields.append(der.encode(0xA3, der.encode(0x30, others, bytes.fromhex(added))))
    signed = der.encode(0x30, *fields)
    bits = der.encode(0x03, b"\0", issuer.key.sign(signed, ec.ECDSA(hashes.SHA256())))
    return Credential(credential.key, [der.encode(0x30, signed, fields[2], bits)])
