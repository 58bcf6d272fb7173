"""How every outgoing TLS connection verifies its server."""

import ssl


def client_context(*, system_cas: bool) -> ssl.SSLContext:
    """The same on every Python.

    From 3.13, the defaults of `ssl` and urllib3 refuse a certificate with no authority key
    identifier, which many private CAs issue.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # An issuing CA is an anchor without its root, as it is for ldapsearch and curl.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    if system_cas:
        context.load_default_certs()
    return context
