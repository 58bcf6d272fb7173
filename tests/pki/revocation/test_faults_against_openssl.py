"""Small encoding faults in certificates, CRLs and OCSP answers: OpenSSL's verdict, and ours.

Where we refuse what OpenSSL accepts, the row's name is in STRICTER with the reason.
"""

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa import Credential, VerificationError
from aa.pki.alternative_names import alternative_names
from aa.pki.pem import pem_of
from aa.pki.revocation.crl.compact import Crl, Listing, load_crl
from aa.pki.revocation.decision import Word
from aa.pki.revocation.ocsp import read_answer
from aa.pki.revocation.sources import SourceError
from tests.support import faults, pki
from tests.support.ca_server import responder
from tests.support.faults import (
    ECDSA,
    FALSE,
    NULL,
    ONE,
    TRUE,
    ext,
    generalized,
    integer,
    long,
    name,
    oid,
    parsed,
    seq,
    tlv,
    when,
)
from tests.support.messages import USER, self_query
from tests.support.tools import run, tool

ROOT = pki.ca("CN=Fault CA")
ISSUING = pki.ca("CN=Issuing CA", ROOT)
CARD, LISTED, BELOW = pki.issue(USER, ROOT), pki.issue(USER, ROOT), pki.issue(USER, ISSUING)
SERIAL = parsed(LISTED).serial
IS_CA = ext(19, seq(TRUE), TRUE)
AIA, NO_CHECK = "1.3.6.1.5.5.7.1.1", "1.3.6.1.5.5.7.48.1.5"
POINT = tlv(0xA0, tlv(0xA0, tlv(0x86, b"http://127.0.0.1:1/other.crl")))
NOTICE = seq(seq(oid("1.3.6.1.5.5.7.2.2"), seq(tlv(0x13, b"a_notice"))))
CLIENT, MAIL = oid("1.3.6.1.5.5.7.3.2"), oid("1.3.6.1.5.5.7.3.4")

STRICTER = {
    "unreadable AIA": "it may name a responder that has revoked the card",
    "unreadable policies": "they decide what the card is worth",
    "a second value": "either could be meant",
    "an extension twice": "either could be meant",
    "unreadable scope": "the CRL may not cover the card",
    "no reasons": "the CRL covers nothing",
    "two scopes": "the CRL may not cover the card",
    "unreadable delta points": "a delta CRL may list the card",
    "a critical extension": "RFC 6960 4.4 lets us ignore only those that are not",
}


def row(*extensions, **changes):
    return extensions, changes


def rows(accepted, refused):
    every = [(k, *v, True) for k, v in accepted.items()]
    every += [(k, *v, False) for k, v in refused.items()]
    return pytest.mark.parametrize(
        ("fault", "extensions", "changes", "accepted"), every, ids=[r[0] for r in every]
    )


@pytest.fixture
def lab(lab):
    lab.write("trust/faults.pem", pem_of(ROOT.der_chain[0]))
    return lab


def verdict(lab, credential):
    """On the certificate as it was signed, since a mended copy is refused for its signature."""
    try:
        lab.authority.site.trust.judge(list(credential.der_chain), pki.now()).accepted()
    except VerificationError as error:
        return str(error)
    return "valid"


def openssl_verify(lab, credential, *options):
    lab.write("card.pem", pem_of(credential.der_chain[0]))
    anchor = ("-CAfile", lab.folder / "trust/faults.pem", "-purpose", "sslclient")
    done = run(tool("openssl"), "verify", *anchor, *options, lab.folder / "card.pem", check=False)
    return "valid" if done.returncode == 0 else done.stderr


@rows(
    accepted={
        "no fault": row(ext(19, seq())),
        "cA=FALSE and a path length": row(ext(19, seq(FALSE, integer(0)), TRUE)),
        "only a path length": row(ext(19, seq(integer(3)))),
        "critical=FALSE": row(ext("1.2.3", NULL, FALSE)),
        "critical=1": row(ext(15, "03020780", ONE)),
        "padded key usage": row(ext(15, "0303008000", TRUE)),
        "set padding bits": row(ext(15, "03020781", TRUE)),
        "encipherOnly alone": row(ext(15, "03020081", TRUE)),
        "long extension": row(long(ext(37, long(seq(long(CLIENT)))))),
        "indefinite value": row(ext(37, b"\x30\x80" + CLIENT + b"\0\0")),
        "zeros after a value": row(ext(37, seq(CLIENT) + b"\0\0")),
        "_ in a PrintableString": row(ext(17, seq(tlv(0xA4, name(b"a_b"))))),
        "Latin-1 in a T61String": row(ext(17, seq(tlv(0xA4, name(b"\xe9", 0x14))))),
        "@ in a point's name": row(ext(31, seq(seq(tlv(0xA0, tlv(0xA0, tlv(0xA4, name(b"@")))))))),
        "padded reasons": row(ext(31, seq(seq(POINT, "8103006000")))),
        "a notice's string type": row(ext(32, seq(seq(oid("1.2.3"), NOTICE)))),
        "AKI with an issuer alone": row(ext(35, seq(tlv(0xA1, tlv(0xA4, name(b"Fault CA")))))),
        "empty AKI": row(ext(35, seq())),
        "empty AIA": row(ext(AIA, seq())),
        "unreadable issuer names": row(ext(18, NULL)),
        "empty nocheck": row(ext(NO_CHECK, b"")),
        "no extensions in the list": row(extensions=tlv(0xA3, seq())),
        "version 1": row(version=b""),
        "version 1 spelled out": row(version=tlv(0xA0, integer(0))),
        "version 2": row(version=tlv(0xA0, integer(1))),
        "long version": row(version=tlv(0xA0, long(integer(2)))),
        "long fields": row(serial=long, name=long, validity=long, subject=long),
        "NULL parameters": row(algorithm=seq(ECDSA, NULL)),
        "serial of 30 bytes": row(serial=integer(2**238)),
        "early GeneralizedTime": row(validity=seq(generalized(-1), generalized(9))),
    },
    refused={
        "critical=1, unknown": row(ext("1.2.3", NULL, ONE)),
        "padded key usage, no signing": row(ext(15, "0303002000")),
        "signing only in the padding": row(ext(15, "03020740")),
        "long extension, mail only": row(ext(37, long(seq(MAIL)))),
        "unreadable key usage": row(ext(15, NULL)),
        "unreadable names": row(ext(17, NULL)),
        "unreadable points": row(ext(31, NULL)),
        "unreadable AIA": row(ext(AIA, NULL)),
        "unreadable policies": row(ext(32, NULL)),
        "a second value": row(ext(37, seq(CLIENT) + seq(MAIL))),
        "an extension twice": row(ext("1.2.3", NULL), ext("1.2.3", TRUE)),
    },
)
def test_a_card(lab, fault, extensions, changes, accepted):
    card = faults.certificate(CARD, ROOT, *extensions, **changes)
    assert (openssl_verify(lab, card) == "valid") == (accepted or fault in STRICTER)
    assert (verdict(lab, card) == "valid") == accepted, verdict(lab, card)


def test_a_mended_name_keeps_its_characters():
    listed = seq(tlv(0xA4, name(b"a_b")), tlv(0xA4, name(b"\xe9", 0x14)))
    card = faults.certificate(CARD, ROOT, ext(17, listed))
    assert alternative_names(parsed(card)) == ["DN:CN=a_b", "DN:CN=é"]


def subtrees(tag, base):
    return ext(30, seq(tlv(tag, seq(tlv(0xA4, base), "800100"))), TRUE)


@rows(
    accepted={
        "long key": row(IS_CA, key=long),
        "cA=1": row(ext(19, seq(ONE), TRUE)),
        "long path length": row(ext(19, seq(TRUE, long(integer(0))), TRUE)),
        "padded key usage": row(IS_CA, ext(15, "0303000600", TRUE)),
        "permits, minimum 0": row(IS_CA, subtrees(0xA0, parsed(BELOW).raw_subject)),
        "excludes another, with _": row(IS_CA, subtrees(0xA1, name(b"a_b"))),
    },
    refused={
        "cA=FALSE and a path length": row(ext(19, seq(FALSE, integer(1)), TRUE)),
        "only a path length": row(ext(19, seq(integer(1)), TRUE)),
        "negative path length": row(ext(19, seq(TRUE, integer(-1)), TRUE)),
        "padded key usage, only CRLs": row(IS_CA, ext(15, "0303000200", TRUE)),
        "keyCertSign in the padding": row(IS_CA, ext(15, "03020786", TRUE)),
        "excludes, minimum 0": row(IS_CA, subtrees(0xA1, parsed(BELOW).raw_subject)),
        "permits another, with _": row(IS_CA, subtrees(0xA0, name(b"a_b"))),
    },
)
def test_an_intermediate(lab, fault, extensions, changes, accepted):
    ca = faults.certificate(ISSUING, ROOT, *extensions, **changes).der_chain[0]
    lab.write("between.pem", pem_of(ca))
    theirs = openssl_verify(lab, BELOW, "-untrusted", lab.folder / "between.pem")
    assert (theirs == "valid") == accepted
    chain = Credential(BELOW.key, [BELOW.der_chain[0], ca])
    assert (lab.ask(self_query(), tls=chain).status == "Success") == accepted, lab.cause


def scope(*fields):
    return ext(28, seq(*fields), TRUE)


@rows(
    accepted={
        "no fault": row(ext(20, integer(1))),
        "version 1": row(version=b""),
        "version 1 spelled out": row(version=integer(0)),
        "version 1 with extensions": row(ext(20, integer(1)), version=b""),
        "critical=FALSE": row(ext(20, integer(1), FALSE), ext("1.2.3", NULL, FALSE)),
        "critical=1": row(ext(28, seq("8101ff"), ONE)),
        "scope's defaults": row(scope("8101ff", "820100", "840100", "850100")),
        "only the scope's defaults": row(scope("810100", "820100")),
        "empty scope": row(scope()),
        "only users=1": row(scope("810101")),
        "users and indirect": row(scope("8101ff", "8401ff")),
        "all reasons, padded": row(scope("8304007f8000")),
        "long number": row(long(ext(20, long(integer(1))))),
        "padded number": row(ext(20, "02020001")),
        "negative number": row(ext(20, integer(-1))),
        "number of 30 bytes": row(ext(20, integer(2**238))),
        "critical AKI": row(ext(35, seq(), TRUE)),
        "AKI with an issuer alone": row(ext(35, seq(tlv(0xA1, tlv(0xA4, name(b"Fault CA")))))),
        "unreadable AIA": row(ext(AIA, NULL)),
        "_ in the issuer's names": row(ext(18, seq(tlv(0xA4, name(b"a_b"))))),
        "no extensions in the list": row(extensions=tlv(0xA0, seq())),
        "long fields": row(name=long, entries=long, serial=long, start=long, end=long),
        "issuer's string type": row(name=name(b"Fault CA", 0x14)),
        "NULL parameters": row(algorithm=seq(ECDSA, NULL)),
        "early GeneralizedTime": row(start=generalized(-1), end=generalized(9)),
        "no nextUpdate": row(end=b""),
        "date without seconds": row(date=when(-2, "%y%m%d%H%MZ")),
        "no extensions in the entry": row(own=seq()),
        "entry's critical=FALSE": row(entry=[ext(21, "0a0101", FALSE), ext("1.2.3", NULL, FALSE)]),
        "long reason": row(entry=[ext(21, long(b"\x0a\1\1"))]),
        "unassigned reason": row(entry=[ext(21, "0a0107")]),
        "unreadable invalidity date": row(entry=[ext(24, NULL)]),
    },
    refused={
        "only CAs, with defaults": row(scope("810100", "8201ff")),
        "only CAs=1": row(scope("820101")),
        "only attribute certificates=1": row(scope("850101")),
        "another point, with defaults": row(scope(POINT, "810100")),
        "one reason, padded": row(scope("8303004000")),
        "no reasons": row(scope("830100")),
        "no reasons, padded": row(scope("83020000")),
        "critical=1, unknown": row(ext("1.2.3", NULL, ONE)),
        "entry's critical=1, unknown": row(entry=[ext("1.2.3", NULL, ONE)]),
        "long delta": row(ext(20, integer(2)), ext(27, long(integer(1)), ONE)),
        "stale, in GeneralizedTime": row(start=generalized(-9), end=generalized(-1)),
        "unreadable scope": row(ext(28, NULL, TRUE)),
        "two scopes": row(scope("8201ff"), scope("8101ff")),
        "unreadable delta points": row(ext(46, NULL)),
    },
)
def test_a_crl(lab, fault, extensions, changes, accepted):
    """`accepted` is said of the card that it does not list."""
    crl = faults.crl(ROOT, SERIAL, *extensions, **changes)
    lab.write("trust/faults.crl", crl)
    options = ("-crl_check", "-extended_crl", "-CRLfile", lab.folder / "trust/faults.crl")
    theirs = openssl_verify(lab, CARD, *options)
    assert (theirs == "valid") == (accepted or fault in STRICTER), theirs
    assert not accepted or "revoked" in openssl_verify(lab, LISTED, *options)
    assert (verdict(lab, CARD) == "valid") == accepted, verdict(lab, CARD)
    assert "revoked" in verdict(lab, LISTED)


@pytest.mark.parametrize("padding", [b"\n", b"\r\n", b"\0" * 9])
def test_padding_after_a_crl_with_an_empty_list(lab, padding):
    options = ("-crl_check", "-CRLfile", lab.folder / "trust/faults.crl")
    for changes, valid in (({"entries": seq()}, True), ({}, False)):
        lab.write("trust/faults.crl", faults.crl(ROOT, SERIAL, **changes) + padding)
        lab.configure()
        assert (openssl_verify(lab, LISTED, *options) == "valid") == valid
        assert verdict(lab, CARD) == "valid"
        assert (verdict(lab, LISTED) == "valid") == valid


@pytest.mark.parametrize("serial", [0, -5, 128, 2**238])
def test_an_odd_serial_is_not_taken_for_its_neighbour(lab, serial):
    lab.write("trust/faults.crl", faults.crl(ROOT, serial))
    options = ("-crl_check", "-CRLfile", lab.folder / "trust/faults.crl")
    for number in (serial, -serial, serial + 256):
        card = faults.certificate(CARD, ROOT, serial=integer(number))
        assert ("revoked" in openssl_verify(lab, card, *options)) == (number == serial)
        assert ("revoked" in verdict(lab, card)) == (number == serial)


@pytest.mark.parametrize(
    ("reasons", "listing"),
    [
        (["0a810106"], Listing.ON_HOLD),
        (["0a020006"], Listing.ON_HOLD),
        (["0a810108"], Listing.REMOVED),
        (["020108"], Listing.REVOKED),
        (["0a01080a0101"], Listing.REVOKED),
        ([""], Listing.REVOKED),
        (["0a0101", "0a0108"], Listing.REVOKED),
        (["0a0108", "0a0106"], Listing.ON_HOLD),
    ],
)
def test_a_doubtful_reason_counts_as_the_graver(reasons, listing):
    crl = load_crl(faults.crl(ROOT, SERIAL, entry=[ext(21, reason) for reason in reasons]))
    assert crl.listing(parsed(LISTED)) is listing


def test_an_index_from_the_previous_release_loads():
    crl = Crl(
        bytes.fromhex(
            "000000f23057304b020101300506032b65703000170d3236313232303031313334365a170d3236313232"
            "313032313334365aa01f301d300a0603551d140403020107300f0603551d1c0101ff040530038101ff30"
            "0506032b657003010030133111300f06035504030c084661756c74204341300a06082a8648ce3d040302"
            "0348003045022100a3a1882c9a9650abdc7cc46b5e21382be1dc8fdd591d370f23e506210de86f800220"
            "21a6e950a4251be37ce3ebd62ab2e56278175a8ce9eaab169ef0376def19f7240420e79544c720eb70d9"
            "09edb79e92d82effcc416e9a8055150f8fa653a21b8f345004000408000000000000000c5d6469922ab7"
            "1d13d13efa01"
        )
    )
    assert (str(crl.issuer), crl.number, crl.is_understood) == ("CN=Fault CA", 7, True)
    assert crl.scope.only_contains_user_certs
    assert (crl.next_update - crl.this_update).days == 1
    cards = (faults.certificate(CARD, ROOT, serial=integer(number)) for number in (5, 6))
    assert [crl.listing(parsed(card)) for card in cards] == [Listing.ON_HOLD, None]


DELEGATE = pki.issue(
    "CN=Responder",
    ROOT,
    extensions=[(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.OCSP_SIGNING]), False)],
)
SIGNS = ext(37, long(seq(oid("1.3.6.1.5.5.7.3.9"))), FALSE)
NONCE = "1.3.6.1.5.5.7.48.1.2"


def broken(*extensions, **changes):
    return faults.certificate(CARD, ROOT, *extensions, **changes).der_chain[0]


@rows(
    accepted={
        "no fault": row(),
        "version spelled out": row(version=tlv(0xA0, integer(0))),
        "no NULL parameters": row(hash=seq(oid("1.3.14.3.2.26"))),
        "NULL parameters": row(algorithm=seq(ECDSA, NULL)),
        "critical=FALSE": row(extensions=tlv(0xA1, seq(ext("1.2.3", NULL, FALSE)))),
        "single's critical=FALSE": row(own=tlv(0xA1, seq(ext("1.2.3", NULL, FALSE)))),
        "bare nonce": row(extensions=tlv(0xA1, seq(ext(NONCE, b"nonce")))),
        "no extensions in the lists": row(extensions=tlv(0xA1, seq()), own=tlv(0xA1, seq())),
        "unassigned reason": row(reason=tlv(0xA0, "0a0107")),
        "long wrapping": row(whole=long, carried=long),
        "padding": row(whole=lambda whole: whole + b"\r\n"),
        "faulty delegate": row(SIGNS, ext(19, seq(FALSE, integer(0))), ext(NO_CHECK, b"")),
        "extra with unreadable extensions": row(extra=[broken(ext(37, NULL))]),
        "extra with no issuer": row(extra=[broken(name=seq())]),
        "extra of version 9": row(extra=[broken(version=tlv(0xA0, integer(8)))]),
        "extra with no dates": row(extra=[broken(validity=seq(tlv(0x17), tlv(0x17)))]),
    },
    refused={
        "a critical extension": row(extensions=tlv(0xA1, seq(ext("1.2.3", NULL, TRUE)))),
        "faulty delegate for mail": row(ext(37, long(seq(MAIL)), FALSE)),
    },
)
def test_an_ocsp_answer(lab, web, fault, extensions, changes, accepted):
    """The extensions are the delegate's, and `accepted` is said of a good card."""
    signer = faults.certificate(DELEGATE, ROOT, *extensions) if extensions else DELEGATE
    lab.serving = True
    lab.configure("trust.ocsp = true\n")
    for word in ("good", "revoked") if accepted else ("good",):
        card = pki.issue(USER, ROOT, extensions=[responder(web.url(word))])
        answer = faults.answer(ROOT, signer, parsed(card).serial, word == "revoked", **changes)
        web.pages[word] = answer
        lab.write("answer.der", answer)
        root = lab.folder / "trust/faults.pem"
        about = ("-issuer", root, "-cert", pki.files(card)[0], "-CAfile", root, "-no_nonce")
        done = run(
            tool("openssl"), "ocsp", "-respin", lab.folder / "answer.der", *about, check=False
        )
        theirs = "verify OK" in done.stderr and f".crt: {word}" in done.stdout
        assert theirs == (accepted or fault in STRICTER), (done.stdout, done.stderr)
        answered = lab.ask(self_query(), tls=card).status == "Success"
        assert answered == (accepted and word == "good"), lab.cause
        assert word == "good" or "revoked" in lab.cause


@pytest.mark.parametrize(
    ("hours", "zone", "current"),
    [(1, ".123Z", True), (-1, "-0200", True), (1, "+0200", False), (20, "", False)],
)
def test_an_odd_time_in_an_ocsp_answer(hours, zone, current):
    """OpenSSL prints the status of each, so it is no judge of these."""

    def word(revoked):
        times = {"start": generalized(-20, zone), "end": tlv(0xA0, generalized(hours, zone))}
        encoded = faults.answer(ROOT, ROOT, SERIAL, revoked, **times)
        answer = read_answer(encoded, parsed(LISTED), parsed(ROOT), [], pki.now())
        assert answer.this_update < pki.now()
        return answer.word

    assert word(revoked=True) is Word.REVOKED
    if current:
        assert word(revoked=False) is Word.GOOD
    else:
        with pytest.raises(SourceError, match=r"not current|cannot be read"):
            word(revoked=False)
