"""A pairwise identifier from a real domain controller's objectGUID, as an IdP computes it."""

import base64
import uuid

from tests.support.messages import SP, UNKNOWN, query
from tests.support.samba import DOMAIN, record
from tests.support.shibboleth import PERSISTENT, computed_id

BASE, SALT = f"OU=Test Identifiers,{DOMAIN}", b"0123456789abcdef"
SETTINGS = f"""\
type = "active-directory"
[[mapping]]
type = "pairwise"
attribute = "eduPersonTargetedID"
requesters = "{SP}"
[attributes]
eduPersonTargetedID = {{ source = "objectGUID", binary = true, pairwise.salt_file = "salt" }}
"""
POLICY = '[[rule]]\nid = "all"\nrequesters = "*"\nrelease = ["sn", "eduPersonTargetedID"]\n'


def test_the_base64_is_hashed_and_not_the_text_that_windows_prints(lab, samba):
    values = {"sAMAccountName": "t-guid", "sn": "guid", "userAccountControl": "544"}
    user = record(f"CN=Test GUID,{BASE}", "user", *values.items())
    samba.add(record(BASE, "organizationalUnit") + user)
    lab.write("salt", SALT)
    lab.write("policy.toml", POLICY)
    lab.configure(samba.settings(BASE, 389) + SETTINGS)

    def ask(identifier):
        subject = f'<saml:NameID Format="{PERSISTENT}">{identifier}</saml:NameID>'
        return lab.ask(query(subject=subject))

    guid = samba.show("user", "t-guid")["objectGUID"]
    idps = computed_id(SP, base64.b64encode(uuid.UUID(guid).bytes_le).decode(), SALT)
    answer = ask(idps)
    assert answer.attributes.get("sn") == ["guid"], lab.cause
    assert answer.one("//saml:AttributeValue/saml:NameID").text == idps
    assert ask(computed_id(SP, guid, SALT)).status == UNKNOWN
