"""What the lab makes of a certificate."""

from cryptography import x509

from aa import VerificationError
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.messages import DENIED, UNKNOWN, self_query
from tests.support.slapd import line


def verdict(lab, credential):
    """ "valid", or the reason why not."""
    try:
        lab.authority.site.trust.judge(credential.der_chain, pki.now()).accepted()
    except VerificationError as error:
        return str(error)
    return "valid"


def namespaces(*rules, issuer='"/C=US/CN=Test CA"'):
    return "#NAMESPACES-VERSION: 1.0\n" + "".join(
        f'TO Issuer {issuer} \\\n  {verb} Subject "{pattern}"\n\n' for verb, pattern in rules
    )


ODD = (x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\5\0"), True)


def register(lab, *credentials):
    values = (line("userCertificate;binary", der_of(c.certificate)) for c in credentials)
    lab.write("people.ldif", PEOPLE + "".join(values))


def statuses(lab, credential):
    """Of a self-query with it, and of a third party's query once it is registered."""
    register(lab, credential)
    return lab.ask(self_query(), tls=credential).status, lab.ask().status


GOOD, REVOKED, DOUBTED = ("Success", "Success"), (DENIED, UNKNOWN), (DENIED, "Success")
NO_STATUS = (DENIED, "Responder")
