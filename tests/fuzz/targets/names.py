"""Distinguished names, as DER and as text. One that is accepted must survive being written."""

import base64
import json

from aa import DistinguishedName, InputError
from aa.base.xmltree import can_carry
from aa.pki.names.dn import canonical, canonical_of, readings, tidied
from tests.support.tools import DATA

IS_ASN1 = True


def seeds():
    spellings = json.loads((DATA / "dn-spellings.json").read_text(encoding="utf-8"))
    for case in spellings["same"]:
        yield base64.b64decode(case["der"])
        yield from (text.encode() for text in case["spellings"].values())
    yield from (b'CN="open', b"CN=#0c05ab", b"/CN=\\xC3")


def check(data):
    return any([_check_der(data), _check_text(data.decode(errors="ignore"))])


def _check_der(data):
    try:
        name = DistinguishedName.from_der(data)
    except InputError:
        return False
    _check_written(name)
    return True


def _check_text(text):
    try:
        name = DistinguishedName(text)
    except InputError:
        return False
    _check_written(name)
    assert canonical_of(text) == canonical(name)
    if text.startswith("/"):
        assert DistinguishedName(name.slash_form(), max_bytes=10**6) == name
    return True


def _check_written(name):
    assert can_carry(str(name))
    for text in (str(name), canonical(name)):
        assert DistinguishedName(text, max_bytes=10**6) == name
    assert tidied(name) == name
    assert name in readings(name)
