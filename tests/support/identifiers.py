"""NameIDs that are no DNs, and the mappings that take them."""

from tests.support.messages import xmlns

EPPN = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
BAE = "urn:idmanagement.gov:icam:bae:v2:SAML:2.0:nameid-format:"
NAME = "kiss@example.org"
FORMS = {
    EPPN: ("eduPersonPrincipalName", NAME),
    EMAIL: ("mail", "one@example.org"),
    "urn:oid:1.3.6.1.4.1.311.20.2.3": ("gridSubject", "1234567890123456@mil"),
    BAE + "fasc-n": ("employeeNumber", "70001234000002110000000000000000"),
    BAE + "uuid": ("carLicense", "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"),
}


def mapping(kind=EPPN, extra=""):
    keys = f'formats = "{kind}"\nattribute = "{FORMS[kind][0]}"\n{extra}\n'
    return '[[mapping]]\ntype = "identifier"\n' + keys


def named(text=NAME, kind=EPPN):
    return f'<saml:NameID {xmlns("saml")} Format="{kind}">{text}</saml:NameID>'
