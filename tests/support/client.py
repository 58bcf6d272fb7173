"""Our client, and answers that are changed on their way to it."""

import re

from lxml import etree

import aa
from tests.support import pki
from tests.support.messages import SP, signed
from tests.support.web import web_server

ASSERTION = re.compile(r"(?s)<saml:Assertion .*</saml:Assertion>")
SIGNATURE = re.compile(r"(?s)<ds:Signature .*?</ds:Signature>")


def client(lab, **options):
    return aa.Client(lab.folder / "authority.xml", pki.party("sp"), entity_id=SP, **options)


def resigned(change, signer="signing"):
    """An answer whose assertion the authority itself got wrong."""

    def tamper(xml):
        bare = SIGNATURE.sub("", ASSERTION.search(xml)[0])
        return ASSERTION.sub(lambda _: signed(change(bare), pki.party(signer)), xml)

    return tamper


def relay(lab, tamper=lambda xml: xml, seen=None, credential=None):
    """The lab's authority behind a server that can change its answers."""
    lab.metadata()

    def respond(handler, body):
        if seen is not None:
            seen.append((handler.client_address, body))
        return 200, {}, tamper(lab.post(body).body.decode()).encode()

    return web_server(lab.port, respond, credential or pki.party("tls"))


def assertion(answer):
    return etree.tostring(answer.one("//saml:Assertion"))
