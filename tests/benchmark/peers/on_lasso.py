"""A minimal attribute authority on Lasso, for the system's Python."""

import time

import lasso
from common import CERTIFICATE, KEY, SITE, attributes, serve

server = lasso.Server(str(SITE / "authority.xml"), KEY, None, CERTIFICATE)
server.signatureMethod = lasso.SIGNATURE_METHOD_RSA_SHA256
server.setEncryptionPrivateKey(str(SITE / "keys/encryption.key"))
server.addProvider(lasso.PROVIDER_ROLE_SP, str(SITE / "metadata/sp.xml"))


def stamp(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + seconds))


def attribute(name, oid, value):
    text, holder, result = lasso.MiscTextNode(), lasso.Saml2AttributeValue(), lasso.Saml2Attribute()
    text.content, text.textChild = value, True
    holder.any = (text,)
    result.name, result.friendlyName = f"urn:oid:{oid}", name
    result.nameFormat, result.attributeValue = lasso.SAML2_ATTRIBUTE_NAME_FORMAT_URI, (holder,)
    return result


def answer(message):
    hidden = "EncryptedID" in message
    profile = lasso.AssertionQuery(server)
    # Only the assertion is signed, as the others do it.
    profile.setSignatureHint(lasso.PROFILE_SIGNATURE_HINT_FORBID)
    if not hidden:
        profile.setSignatureVerifyHint(lasso.PROFILE_SIGNATURE_VERIFY_HINT_IGNORE)
    profile.processRequestMsg(message)
    profile.validateRequest()

    assertion, statement = lasso.Saml2Assertion(), lasso.Saml2AttributeStatement()
    assertion.id, assertion.version = lasso.buildUniqueId(32), "2.0"
    assertion.issueInstant = stamp(0)
    assertion.issuer = lasso.Saml2NameID.newWithString(server.providerId)
    assertion.setSubjectNameId(profile.nameIdentifier)
    # setBasicConditions writes a NotBefore 2**32 seconds late.
    conditions = lasso.Saml2Conditions()
    conditions.notBefore, conditions.notOnOrAfter = stamp(-180), stamp(1800)
    assertion.conditions = conditions
    assertion.addAudienceRestriction(profile.remoteProviderId)
    values = attributes(profile.nameIdentifier.content)
    statement.attribute = tuple(attribute(name, *pair) for name, pair in values.items())
    assertion.attributeStatement = (statement,)
    server.saml2AssertionSetupSignature(assertion)
    if hidden:
        requester = server.getProvider(profile.remoteProviderId)
        profile.response.encryptedAssertion = (requester.saml2NodeEncrypt(assertion),)
    else:
        profile.response.assertion = (assertion,)
    profile.buildResponseMsg()
    return profile.msgBody


serve(answer)
