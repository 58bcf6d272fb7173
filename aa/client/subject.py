"""Telling a DN from a certificate, when a query's subject may be either."""

import re

from aa.base.errors import InputError
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.given import GivenCertificate, given_certificate
from aa.pki.names.dn import DistinguishedName

Subject = DistinguishedName | GivenCertificate

# A slash or an attribute type, except the words with which Envoy and OpenSSL begin a certificate.
_BEGINS_AS_NAME = re.compile(
    r"\s*(/|(?!(by|hash|cert|chain|uri|dns|subject|issuer)=)[\w.-]{1,64}\s*=)", re.IGNORECASE
)


def name_or_certificate(subject: Subject) -> DistinguishedName | Certificate:
    if isinstance(subject, DistinguishedName):
        return subject
    if not isinstance(subject, str):
        return parse_certificate(given_certificate(subject))
    # Not even a faulty DN stands for a certificate that somebody wrote into one of its values.
    if _BEGINS_AS_NAME.match(subject):
        return DistinguishedName(subject)
    try:
        return parse_certificate(given_certificate(subject))
    except InputError as not_a_certificate:
        try:
            return DistinguishedName(subject)
        except InputError as error:
            raise type(error)(f"{error}; nor is it a certificate: {not_a_certificate}") from None
