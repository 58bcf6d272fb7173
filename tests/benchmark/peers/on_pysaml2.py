"""A minimal attribute authority on pysaml2."""

import shutil

from common import CERTIFICATE, KEY, PORT, SITE, attributes, serve
from saml2 import BINDING_SOAP, class_name
from saml2.config import Config
from saml2.saml import NAME_FORMAT_URI
from saml2.server import Server
from saml2.sigver import pre_signature_part, signed_instance_factory
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

service = {
    "endpoints": {"attribute_service": [(f"https://127.0.0.1:{PORT}/aa", BINDING_SOAP)]},
    "policy": {"default": {"lifetime": {"minutes": 30}, "name_form": NAME_FORMAT_URI}},
}
settings = {
    "entityid": "https://idp.example.org/saml",
    "xmlsec_binary": shutil.which("xmlsec1"),
    "key_file": KEY,
    "cert_file": CERTIFICATE,
    "metadata": {"local": [str(SITE / "metadata/sp.xml")]},
    "service": {"aa": service},
}
server = Server(config=Config().load(settings), stype="aa")


def answer(message):
    query = server.parse_attribute_query(message, BINDING_SOAP).message
    name_id = query.subject.name_id
    identity = {name: [value] for name, (_, value) in attributes(name_id.text).items()}
    response = server.create_attribute_response(
        identity, query.id, None, query.issuer.text, name_id=name_id
    )
    # Its own sign_assertion signs nothing unless it also encrypts.
    assertion = response.assertion
    assertion.signature = pre_signature_part(
        assertion.id, server.sec.my_cert, 1, DIGEST_SHA256, SIG_RSA_SHA256
    )
    signed = signed_instance_factory(response, server.sec, [(class_name(assertion), assertion.id)])
    body = signed.partition("?>")[2] or signed
    soap = "http://schemas.xmlsoap.org/soap/envelope/"
    return f'<S:Envelope xmlns:S="{soap}"><S:Body>{body}</S:Body></S:Envelope>'


serve(answer)
