"""Run by the system's Python: queries with Lasso and prints the verified attributes as JSON."""

import json
import ssl
import sys
import urllib.request

import lasso

own_metadata, key, certificate, authority_metadata, authority, subject = sys.argv[1:]
server = lasso.Server(own_metadata, key, None, certificate)
server.signatureMethod = lasso.SIGNATURE_METHOD_RSA_SHA256
server.addProvider(lasso.PROVIDER_ROLE_ATTRIBUTE_AUTHORITY, authority_metadata)

profile = lasso.AssertionQuery(server)
name = lasso.Saml2NameID()
name.content, name.format = subject, lasso.SAML2_NAME_IDENTIFIER_FORMAT_X509
profile.nameIdentifier = name
profile.initRequest(authority, lasso.HTTP_METHOD_SOAP, lasso.ASSERTION_QUERY_REQUEST_TYPE_ATTRIBUTE)
profile.buildRequestMsg()

context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
opener = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
)
request = urllib.request.Request(
    profile.msgUrl, profile.msgBody.encode(), {"Content-Type": "text/xml"}
)
profile.processResponseMsg(opener.open(request, timeout=30).read().decode())

[assertion] = profile.response.assertion
print(
    json.dumps(
        {
            attribute.friendlyName: [value.any[0].content for value in attribute.attributeValue]
            for attribute in assertion.attributeStatement[0].attribute
        }
    )
)
