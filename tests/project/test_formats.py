"""What users stored, and the names that programs use, keep working. This needs no git history.

The files in data/format-1 never change. A later format gets a folder of its own.
"""

import sqlite3
from contextlib import closing

import aa
from aa.requesters.feed_cache import read_copy
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import PEOPLE
from tests.support.messages import DENIED, MAIL, SP, UNKNOWN, query, signed
from tests.support.tools import DATA

STORED = DATA / "format-1"


def test_a_site_of_format_1_opens(lab):
    for name in ("aa.toml", "policy.toml"):
        lab.write(name, (STORED / name).read_bytes())
    lab.write("keys/secret", "00" * 16)
    lab.write("grid-mapfile", "")
    site = Site(lab.folder)
    requester = read_copy(STORED / "feed.jsonl").requesters[SP]
    assert [attribute.name for attribute in requester.requested] == [MAIL]
    assert [rule.id for rule in site.policy.rules_for(requester).rules] == ["everything"]


def test_a_replay_store_of_format_1_still_remembers(lab):
    with closing(sqlite3.connect(lab.folder / "state/store-1.sqlite")) as database:
        database.executescript((STORED / "store.sql").read_text())
    for query_id, status in (("_seen", DENIED), ("_new", "Success")):
        assert lab.ask(signed(query(id=query_id), pki.party("sp")), tls=None).status == status


def test_a_mapping_reads_dns_unless_its_attribute_is_alt_security_identities(lab):
    lab.write("people.ldif", PEOPLE.replace("voPersonCertificateDN", "ipaCertMapData"))
    mapping = '[[mapping]]\ntype = "attribute"\nattribute = "ipaCertMapData"\n'
    for syntax, status in (("", "Success"), ('syntax = "altSecurityIdentities"', UNKNOWN)):
        lab.configure(mapping + syntax)
        assert lab.ask().status == status


def test_no_public_name_is_withdrawn():
    released = """Assertion AttributeMapping AuthContext Client Credential DistinguishedName Error
        InputError RequestedContext StatusError TransportError VerificationError Verifier
        auth_context_extension auth_contexts certificate_belongs_to requested_by
        requester_metadata"""
    assert [name for name in released.split() if name not in aa.__all__] == []
