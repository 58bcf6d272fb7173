"""The Shibboleth SP as a requester that knows nothing of the authority but its metadata."""

import os

from tests.support import pki
from tests.support.messages import AUTHORITY, SP, USER, X509_SUBJECT
from tests.support.tools import run, tool

_CONFIG = """\
<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180">
  <ApplicationDefaults entityID="{sp}" signing="{sign}" encryption="{encrypt}"
      authType="{transport}">
    <Sessions handlerSSL="true" cookieProps="https" redirectLimit="exact"/>
    <MetadataProvider type="XML" validate="true" reloadChanges="false" path="{metadata}"/>
    <TrustEngine type="ExplicitKey"/>
    <AttributeExtractor type="XML">
      <Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">
        <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.1.1.6" id="eppn">
          <AttributeDecoder xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
              xsi:type="ScopedAttributeDecoder"/>
        </Attribute>
        <Attribute name="urn:oid:0.9.2342.19200300.100.1.3" id="mail"/>
        <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.5.1.1" id="member"/>
      </Attributes>
    </AttributeExtractor>
    <AttributeResolver type="SimpleAggregation" subjectMatch="true">
      <Entity>{authority}</Entity>
    </AttributeResolver>
    <AttributeFilter type="XML" reloadChanges="false" path="/etc/shibboleth/attribute-policy.xml"/>
    <CredentialResolver type="File" key="{key}" certificate="{certificate}"/>
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
</SPConfig>
"""
_LOGGING = """\
log4j.rootCategory=WARN, log
log4j.appender.log=org.apache.log4j.ConsoleAppender
log4j.appender.log.layout=org.apache.log4j.BasicLayout
"""
RESOLVED = {"eppn": "test1@example.org", "mail": "test1@example.org", "member": "grid-users"}


def resolve(lab, subject=USER, *, sign=False, encrypt=False, credential=None):
    """The attributes that the SP accepts. It exits with 0 even when it gets none."""
    certificate, key = pki.files(credential or pki.party("sp"))
    config = _CONFIG.format(
        sp=SP,
        authority=AUTHORITY,
        metadata=lab.folder / "authority.xml",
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
    command = [tool("resolvertest"), "-saml2", "-n", subject, "-f", X509_SUBJECT, "-i", AUTHORITY]
    output = run(*command, env=environment).stdout
    print(output)
    pairs = (line.split(": ", 1) for line in output.splitlines() if ": " in line)
    return {name: value for name, value in pairs if name in RESOLVED}
