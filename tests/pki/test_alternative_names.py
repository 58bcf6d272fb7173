import pytest
from cryptography import x509

from aa import InputError
from aa.pki.alternative_names import mailboxes, sid_text, sids, upns
from aa.pki.certificate import certificate_of
from tests.support import cards, pki

SID = "S-1-5-21-1-2-4294967295-1105"
BINARY = bytes.fromhex("0105000000000005150000000100000002000000ffffffff51040000")


def having(*extensions):
    return certificate_of(pki.issue("CN=Test", extensions=extensions).certificate)


def test_each_kind_of_name_is_read_by_itself():
    names = cards.names(cards.upn("tést@mil"), x509.RFC822Name("t@example.org"), cards.sid_uri(SID))
    for read, expected in ((upns, "tést@mil"), (mailboxes, "t@example.org"), (sids, SID)):
        assert (read(having(names)), read(having())) == ([expected], [])


@pytest.mark.parametrize(("other", "expected"), [(SID, [SID]), ("S-1-5-7", [SID, "S-1-5-7"])])
def test_a_sid_comes_from_the_extension_and_from_a_uri(other, expected):
    assert sids(having(cards.sid_extension(SID), cards.names(cards.sid_uri(other)))) == expected


@pytest.mark.parametrize("sid", ["", "S-1-5", SID + "\n", SID + ")(uid=*", "S-1-5-021"])
def test_a_malformed_sid_is_not_passed_over(sid):
    for extension in (cards.sid_extension(sid), cards.names(cards.sid_uri(sid))):
        with pytest.raises(InputError, match="SID cannot be read"):
            sids(having(extension))


def test_a_upn_must_be_text():
    with pytest.raises(InputError, match="UPN cannot be read"):
        upns(having(cards.names(cards.upn("test@mil", tag=0x04))))


def test_a_binary_sid():
    assert sid_text(BINARY) == SID
    for damaged in (b"", BINARY[:-4], BINARY + b"\0", b"\2" + BINARY[1:]):
        with pytest.raises(InputError):
            sid_text(damaged)
