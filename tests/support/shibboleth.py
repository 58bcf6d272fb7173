"""The Shibboleth SP as a requester that knows nothing of the authority but its metadata."""

import base64
import hashlib
import os

from tests.support import pki
from tests.support.messages import AUTHORITY, NS, SP, USER, X509_SUBJECT, key_descriptor, xmlns
from tests.support.tools import run, tool

_CONFIG = """\
<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180">
  <ApplicationDefaults entityID="{sp}" signing="{sign}" encryption="{encrypt}"
      authType="{transport}">
    <Sessions handlerSSL="true" cookieProps="https" redirectLimit="exact"/>
    {providers}
    <TrustEngine type="ExplicitKey"/>
    <AttributeExtractor type="XML" reloadChanges="false" path="/etc/shibboleth/attribute-map.xml"/>
    <AttributeExtractor type="XML">
      <Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">
        <Attribute name="urn:oid:0.9.2342.19200300.100.1.3" id="mail"/>
        <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.5.1.1" id="member"/>
      </Attributes>
    </AttributeExtractor>
    {resolver}
    <AttributeFilter type="XML" reloadChanges="false" path="/etc/shibboleth/attribute-policy.xml"/>
    <CredentialResolver type="File" key="{key}" certificate="{certificate}"/>
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
</SPConfig>
"""
_AGGREGATION = """\
<AttributeResolver type="SimpleAggregation" subjectMatch="true" {by}>
  <Entity>{authority}</Entity>
</AttributeResolver>
"""
# Aggregation asks only authorities other than the NameID's issuer. This asks the issuer.
_QUERY = '<AttributeResolver type="Query" subjectMatch="true"/>'
_LOGGING = """\
log4j.rootCategory=WARN, log
log4j.appender.log=org.apache.log4j.ConsoleAppender
log4j.appender.log.layout=org.apache.log4j.BasicLayout
"""
_PROVIDER = '<MetadataProvider type="XML" validate="true" reloadChanges="false" path="{}"/>'
_LOGIN = """\
<saml:Assertion {xmlns} ID="_login" Version="2.0" IssueInstant="2020-01-01T00:00:00Z">
  <saml:Issuer>{idp}</saml:Issuer>
  <saml:Subject>
    <saml:NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient">_1</saml:NameID>
  </saml:Subject>
  <saml:AttributeStatement>
    <saml:Attribute Name="{format}" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri">
      <saml:AttributeValue>{eppn}</saml:AttributeValue>
    </saml:Attribute>
  </saml:AttributeStatement>
</saml:Assertion>
"""
_IDS = {"eppn", "mail", "member", "affiliation", "persistent-id", "pairwise-id", "subject-id"}
EPPN = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
HOME_IDP = "https://home.example.org/idp/shibboleth"
RESOLVED = {"eppn": "test1@example.org", "mail": "test1@example.org", "member": "grid-users"}


def resolve(lab, subject=USER, **options):
    """The attributes that the SP accepts when it asks about a DN."""
    arguments = ["-saml2", "-n", subject, "-f", X509_SUBJECT, "-i", AUTHORITY]
    return _resolvertest(lab, arguments, **options)


def resolve_persistent(lab, identifier, authority, **options):
    """The attributes that the SP accepts when it asks by a persistent ID that it was given."""
    arguments = ["-saml2", "-n", identifier, "-f", PERSISTENT, "-i", authority]
    return _resolvertest(lab, arguments, resolver=_QUERY, **options)


def log_in(lab, eppn, **options):
    """The attributes that the SP has after a login elsewhere that gave it only an eppn."""
    home = idp_metadata(HOME_IDP, "https://127.0.0.1:1", *[pki.party("other")] * 3)
    return _resolvertest(
        lab,
        [],
        login=_LOGIN.format(xmlns=xmlns("saml"), idp=HOME_IDP, format=EPPN, eppn=eppn),
        by=f'attributeId="eppn" format="{EPPN}"',
        peers=[lab.write("home.xml", home)],
        **options,
    )


def _resolvertest(
    lab,
    arguments,
    *,
    login="",
    resolver=_AGGREGATION,
    by="",
    peers=(),
    authority=AUTHORITY,
    sp=SP,
    sign=False,
    encrypt=False,
    credential=None,
):
    """It exits with 0 even when it gets no attributes."""
    certificate, key = pki.files(credential or pki.party("sp"))
    config = _CONFIG.format(
        sp=sp,
        resolver=resolver.format(by=by, authority=authority),
        providers="".join(map(_PROVIDER.format, [lab.folder / "authority.xml", *peers])),
        sign=str(sign).lower(),
        encrypt=str(encrypt).lower(),
        transport="none" if sign else "TLS",
        key=key,
        certificate=certificate,
    )
    environment = os.environ | {
        "SHIBSP_CONFIG": str(lab.write("shibboleth2.xml", config)),
        "SHIBSP_LOGGING": str(lab.write("shibboleth.logger", _LOGGING)),
        "LC_ALL": "C.UTF-8",
        "no_proxy": "127.0.0.1",
    }
    output = run(tool("resolvertest"), *arguments, input=login, env=environment).stdout
    print(output)
    pairs = (line.split(": ", 1) for line in output.splitlines() if ": " in line)
    return {name: value for name, value in pairs if name in _IDS}


def idp_metadata(entity_id, origin, backchannel, signing, encryption):
    """As the IdP's installer writes it: three keys in each role, and no list of algorithms."""
    start = (
        '<md:Extensions><shibmd:Scope regexp="false">example.org</shibmd:Scope></md:Extensions>'
        + key_descriptor(backchannel, "signing")
        + key_descriptor(signing, "signing")
        + key_descriptor(encryption, "encryption")
    )
    return f"""\
<md:EntityDescriptor {xmlns("md", "ds")} xmlns:shibmd="urn:mace:shibboleth:metadata:1.0"
    entityID="{entity_id}">
  <md:IDPSSODescriptor protocolSupportEnumeration="{NS["samlp"]}">{start}
    <md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
        Location="{origin}/idp/profile/SAML2/Redirect/SSO"/>
  </md:IDPSSODescriptor>
  <md:AttributeAuthorityDescriptor
      protocolSupportEnumeration="urn:oasis:names:tc:SAML:1.1:protocol {NS["samlp"]}">{start}
    <md:AttributeService Binding="urn:oasis:names:tc:SAML:1.0:bindings:SOAP-binding"
        Location="{origin}/idp/profile/SAML1/SOAP/AttributeQuery"/>
    <md:AttributeService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP"
        Location="{origin}/idp/profile/SAML2/SOAP/AttributeQuery"/>
  </md:AttributeAuthorityDescriptor>
</md:EntityDescriptor>
"""


def computed_id(sp, value, salt, encode=base64.b64encode):
    """What the IdP's ComputedId gives."""
    return encode(hashlib.sha1(f"{sp}!{value}!".encode() + salt).digest()).decode()
