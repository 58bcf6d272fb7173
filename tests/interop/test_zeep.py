import pytest
import requests
import zeep
from lxml import etree

from tests.support import pki
from tests.support.lab import RELEASED
from tests.support.messages import DENIED, NS, Answer, query, xmlsec1_verifies

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")


def ask(lab, party):
    """What zeep made of the answer, and the answer as it came."""
    wsdl, replies = lab.url + "?wsdl", []

    class OnlyOurWsdl(zeep.Transport):
        def load(self, url):
            assert url == wsdl
            return super().load(url)

    with requests.Session() as session:
        session.trust_env = session.verify = False
        session.cert = tuple(map(str, pki.files(pki.party(party))))
        session.hooks["response"].append(lambda reply, **_: replies.append(reply))
        client = zeep.Client(wsdl, transport=OnlyOurWsdl(session=session))
        issuer, subject = etree.fromstring(query())
        response = client.service.AttributeQuery(
            [issuer, subject], ID="_1", Version="2.0", IssueInstant=pki.now(), Destination=lab.url
        )
    assert [reply.url for reply in replies] == [wsdl, lab.url]
    return response, Answer(replies[-1].status_code, replies[-1].content)


def test_a_client_generated_from_the_wsdl_gets_attributes(served):
    response, answer = ask(served, "sp")
    assert answer.attributes == RELEASED
    assert response._attr_1["InResponseTo"] == "_1"
    assertion = response._value_1[-1]
    assert assertion.tag == f"{{{NS['saml']}}}Assertion"
    assert xmlsec1_verifies(etree.tostring(assertion), pki.party("signing"), "Assertion")


def test_a_refusal_reaches_it_as_a_response(served):
    response, answer = ask(served, "other")
    assert answer.status == DENIED
    assert etree.QName(response._value_1[-1]).localname == "Status"
