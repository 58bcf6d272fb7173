"""The principal's page, read as its visitor would."""

from copy import deepcopy

from lxml import html

from aa.authority.issuer import Peer
from aa.server import pages
from tests.support import pki
from tests.support.lab import HOLDER


def peer(credential):
    return Peer("127.0.0.1", credential.der_chain if credential else ())


def attributes(holder):
    found = {}
    for item in holder.xpath(".//dt | .//dd"):
        if item.tag == "dt":
            values = found[item.findtext("code") or item.text] = []
        else:
            values.append(item.text_content())
    return found


class Page:
    def __init__(self, lab, credential=HOLDER, query=b"", reply=None):
        reply = reply or pages.principal(lab.authority, peer(credential), query)
        self.status, self.text = reply.status, reply.body.decode()
        self.root = html.fromstring(self.text)
        self.headline = self.root.findtext(".//h1")
        self.own = attributes(next(iter(self.root.xpath("//*[form/@method]")), html.Element("p")))
        self.services, self.by_certificate = {}, {}
        for card in map(deepcopy, self.root.xpath("//li[h3]")):
            name = card[0].text_content()
            for part in card.find_class("by-certificate"):
                self.by_certificate[name] = attributes(part) or part[-1].text_content()
                card.remove(part)
            self.services[name] = attributes(card) or card[-1].text_content()


OTHER_CA = pki.ca("CN=Other CA,C=US")
