"""Namespaces, in the form that lxml puts before a tag, and SAML's identifiers."""

SOAP = "{http://schemas.xmlsoap.org/soap/envelope/}"
SAML = "{urn:oasis:names:tc:SAML:2.0:assertion}"
SAMLP = "{urn:oasis:names:tc:SAML:2.0:protocol}"
MD = "{urn:oasis:names:tc:SAML:2.0:metadata}"
DS = "{http://www.w3.org/2000/09/xmldsig#}"
DS11 = "{http://www.w3.org/2009/xmldsig11#}"
XENC = "{http://www.w3.org/2001/04/xmlenc#}"
XENC11 = "{http://www.w3.org/2009/xmlenc11#}"
XS = "{http://www.w3.org/2001/XMLSchema}"
XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
XML = "{http://www.w3.org/XML/1998/namespace}"
X500 = "{urn:oasis:names:tc:SAML:2.0:profiles:attribute:X500}"
X509QRY = "{urn:oasis:names:tc:SAML:metadata:X509:query}"
QUERY = "{urn:oasis:names:tc:SAML:metadata:ext:query}"
ALG = "{urn:oasis:names:tc:SAML:metadata:algsupport}"
MDATTR = "{urn:oasis:names:tc:SAML:metadata:attribute}"
MDRPI = "{urn:oasis:names:tc:SAML:metadata:rpi}"
SHIBMD = "{urn:mace:shibboleth:metadata:1.0}"

PROTOCOL = SAMLP[1:-1]
SOAP_BINDING = "urn:oasis:names:tc:SAML:2.0:bindings:SOAP"
X509_SUBJECT = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName"
ENTITY = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity"
URI_FORMAT = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri"
BASIC_FORMAT = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic"
UNSPECIFIED_FORMAT = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified"
SENDER_VOUCHES = "urn:oasis:names:tc:SAML:2.0:cm:sender-vouches"
HOLDER_OF_KEY = "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key"
CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"
TLS_CLIENT = CLASSES + "TLSClient"
XML_DSIG = CLASSES + "XMLDSig"
ENTITY_CATEGORY = "http://macedir.org/entity-category"


def declare(**namespaces: str) -> str:
    """The xmlns attributes for a template."""
    return " ".join(f'xmlns:{prefix}="{uri[1:-1]}"' for prefix, uri in namespaces.items())
