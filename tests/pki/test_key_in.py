"""The key that authenticates a sender is read as path validation reads it."""

from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.keys import key_in
from aa.pki.pem import der_of
from tests.support.lab import HOLDER


def test_a_key_whose_length_has_a_needless_zero():
    plain = der_of(HOLDER.certificate)
    signed, *rest = der.members(plain)
    fields = der.members(signed.whole)
    key = fields[6]
    padded = b"\x30\x83" + len(key.content).to_bytes(3) + key.content
    body = der.encode(0x30, *(padded if field is key else field.whole for field in fields))
    faulty = der.encode(0x30, body, *(item.whole for item in rest))
    assert key_in(faulty) == key_in(plain) == Certificate(faulty).key
