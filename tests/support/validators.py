"""What OpenSSL and Java make of the paths in a random hierarchy. Neither fetches anything."""

import base64
import ctypes
import ctypes.util
from functools import cache

from asn1crypto import core
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID as Use

from tests.support.hierarchies import ANY, NOW
from tests.support.tools import ROOT, missing, run, tool

# From OpenSSL's x509_vfy.h and x509v3.h.
WRONG_PURPOSE, NOT_PERMITTED, UNSUPPORTED_CONSTRAINT = 26, 47, 51
CRL_ERRORS = (3, 8, 11, 12, 33, 35, 36, 44, 54)
POLICY_CHECK, EXPLICIT_POLICY, ALL_CRL_CHECKS, SSL_CLIENT = 0x80, 0x100, 0x100C, 1


@cache
def libcrypto():
    return ctypes.CDLL(ctypes.util.find_library("crypto") or missing("libcrypto"))


def call(name, *arguments, gives=ctypes.c_void_p):
    function = getattr(libcrypto(), name)
    function.restype = gives
    return function(*(ctypes.c_void_p(a) if isinstance(a, int | None) else a for a in arguments))


def by_openssl(hierarchy, path):
    """The errors of `openssl verify -purpose sslclient -policy_check`, as (number, depth)."""
    errors = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_void_p)
    def collect(ok, context):
        if ok:
            return 1
        error = call("X509_STORE_CTX_get_error", context, gives=ctypes.c_int)
        depth = call("X509_STORE_CTX_get_error_depth", context, gives=ctypes.c_int)
        length = call(
            "OPENSSL_sk_num", call("X509_STORE_CTX_get0_chain", context), gives=ctypes.c_int
        )
        if depth == length - 1 and error in CRL_ERRORS:  # RFC 5280 wants no CRL about the anchor.
            return 1
        if error != UNSUPPORTED_CONSTRAINT or not upns_fit(path):
            errors.append((error, depth))
        # An error that may have an explanation must not hide another.
        return int(error in (WRONG_PURPOSE, NOT_PERMITTED, UNSUPPORTED_CONSTRAINT, *CRL_ERRORS))

    def load(kind, der):
        return call(f"d2i_{kind}", None, ctypes.byref(ctypes.c_char_p(der)), len(der))

    certificates = [load("X509", certificate.der) for certificate in path]
    crls = [load("X509_CRL", crl.der) for crl in hierarchy.crls]
    store, context, stack = map(
        call, ("X509_STORE_new", "X509_STORE_CTX_new", "OPENSSL_sk_new_null")
    )
    call("X509_STORE_add_cert", store, certificates[-1])
    for certificate in certificates[1:-1]:
        call("OPENSSL_sk_push", stack, certificate)
    for crl in crls:
        call("X509_STORE_add_crl", store, crl)
    call("X509_STORE_CTX_init", context, store, certificates[0], stack)
    call("X509_STORE_CTX_set_verify_cb", context, collect)
    call("X509_STORE_CTX_set_purpose", context, SSL_CLIENT)
    settings = call("X509_STORE_CTX_get0_param", context)
    call("X509_VERIFY_PARAM_set_time", settings, int(NOW.timestamp()))
    policy = call("OBJ_txt2obj", (hierarchy.required or ANY).encode(), 1)
    call("X509_VERIFY_PARAM_add0_policy", settings, policy)
    call("X509_VERIFY_PARAM_set_flags", settings, POLICY_CHECK)
    if hierarchy.required:
        call("X509_VERIFY_PARAM_set_flags", settings, EXPLICIT_POLICY)
    if hierarchy.with_crls:
        call("X509_VERIFY_PARAM_set_flags", settings, ALL_CRL_CHECKS)
    assert call("X509_verify_cert", context, gives=ctypes.c_int) == 1 or errors
    call("X509_STORE_CTX_free", context)
    call("X509_STORE_free", store)
    call("OPENSSL_sk_free", stack)
    for certificate in certificates:
        call("X509_free", certificate)
    for crl in crls:
        call("X509_CRL_free", crl)
    return errors


def upns_fit(path):
    """Neither OpenSSL nor Java has a rule for constraints on UPNs. This is Microsoft's."""

    def upns(names):
        return [core.load(n.value).native for n in names or () if isinstance(n, x509.OtherName)]

    def within(name, bases):
        return any(name.endswith(base if base[0] in ".@" else f"@{base}") for base in bases)

    for depth, ca in enumerate(path):
        if limits := ca.has.get(x509.NameConstraints):
            permitted, excluded = upns(limits.permitted_subtrees), upns(limits.excluded_subtrees)
            for below in (c for c in path[:depth] if c is path[0] or c.name != c.issuer.name):
                for name in upns(below.has.get(x509.SubjectAlternativeName)):
                    if (permitted and not within(name, permitted)) or within(name, excluded):
                        return False
    return True


def by_java(hierarchies):
    """For each hierarchy, whether each of its paths is valid. None if Java cannot tell."""

    def joined(items):
        return ",".join(base64.b64encode(item.der).decode() for item in items)

    lines = "".join(
        f"{joined(path)};{joined(h.crls)};{h.required or ''};{h.with_crls}\n"
        for h in hierarchies
        for path in h.paths
    )
    options = ["-XX:TieredStopAtLevel=1", "-Xss256k", "-Dcom.sun.security.enableCRLDP=false"]
    program = ROOT / "tests/support/Pkix.java"
    said = iter(
        run(tool("java"), *options, program, int(NOW.timestamp()), input=lines).stdout.splitlines()
    )

    def is_valid(path):
        verdict = {"OK": True, "REFUSED": False, "CRASHED": None}[next(said)]
        return is_for_clients(path) and verdict

    return [list(map(is_valid, hierarchy.paths)) for hierarchy in hierarchies]


def is_for_clients(path):
    """Java's validator does not know what the path is for, so the manual's rule is added."""
    usage = path[0].has.get(x509.KeyUsage)
    purposes = (set(c.has.get(x509.ExtendedKeyUsage, [Use.CLIENT_AUTH])) for c in path)
    wanted = {Use.CLIENT_AUTH, Use.ANY_EXTENDED_KEY_USAGE}
    return (usage is None or usage.digital_signature) and all(p & wanted for p in purposes)
