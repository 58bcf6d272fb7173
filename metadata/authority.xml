<?xml version='1.0' encoding='UTF-8'?>
<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport" xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" xmlns:x509qry="urn:oasis:names:tc:SAML:metadata:X509:query" entityID="https://idp.example.org/saml">
  <md:Extensions>
    <alg:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
    <alg:DigestMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#sha384"/>
    <alg:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha512"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha384"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha512"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384"/>
    <alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512"/>
  </md:Extensions>
  <md:AttributeAuthorityDescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <md:Extensions>
      <shibmd:Scope regexp="false">example.org</shibmd:Scope>
    </md:Extensions>
    <md:KeyDescriptor use="signing">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC3TCCAcWgAwIBAgIUfys+4Eu46Hy/udN7vNwXudQJOdQwDQYJKoZIhvcNAQELBQAwHjEcMBoGA1UEAwwTc2lnbmluZy5leGFtcGxlLm9yZzAeFw0yNjEyMTcwMzM3NDFaFw0zNjEyMTUwMzM3NDFaMB4xHDAaBgNVBAMME3NpZ25pbmcuZXhhbXBsZS5vcmcwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIBAQDmgadXTs+MUtSEGEmqqspfYNkMtAulVKYdIGcUA5z7rRPQGyGlGseccEOdGtQ4Lfe16qTF4psiTh2EIs5ILKP0g513KAHKHUrfLeTWD6IxnOJydeJiRR5nat3ayAP7acjKnNG8S9P0BgbvyQMxNBPRYB3JpKktTWLmpE/pXll794g1Qqq2ozE98jRIgkivUNXzkLDMdy6v/9Ukr/24a2VGWy7Bq3IiYlSiGqD5dgWCh56c4nmptTsRSMzuOk4t49+uOmPuF2smZzG7b171oqsHNS9ejQFuTE+xGQeDjazGecnhXYX7rp7uIq2gfDimBU6rLuaGs+l9Tf5ffUfQxoNfAgMBAAGjEzARMA8GA1UdEQQIMAaHBH8AAAEwDQYJKoZIhvcNAQELBQADggEBANu0Wgg+HbWZFRC4PzshqNM9u/K6CI+Pv8SQu4miFxI1NiTkWcOHZztRG0dd7YWSXSb/1w6pMHiBjRiEWVOE1hbSOIu5Uukz8mcluNsksi8Clx7N36KbTyFdjBIypjPUGWBGGvxTe2W++XPOwwUrfNsWqHyufy8g6iNcsc1ZSqS8oKlKG9NJoiGYuT++udV8j8JpA5NuZKtyrQYGKMy4z1fiWbq90IrBLRsNEgggqXuZBkB8GXx602RQuxQgMPyKZf4u2kP/0Zj6mo+rfG5OA6hJbjDtU8evNHO2+GIsjdQqXIFj3WaqVQVRQF5hseh0nig4nZK8X5P6nq+D9cu73HU=</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="signing">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC1TCCAb2gAwIBAgIUPoXMWWuCeK5VO3ZQY21/MeBVNKwwDQYJKoZIhvcNAQELBQAwGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMB4XDTI2MTIxNzAzMzc0MVoXDTM2MTIxNTAzMzc0MVowGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAhozGUAXAp4tyVi80Xk9r7RcXmyRWuwKh+O7OSpD13JjhGYq36B/brVyudoiIobk7o43sZZ4JklFpaaGcDAHPwpkuAX0HdxPdjK+zg55wyDJIRkhDowVMdkyBdEqAEsNqewOfrIMC7bU3KovkXb1uWKmKcQKwVud7nLTimKpz5N/0limuRJURkB09f/Zp75kyVCxRVGKRSZ7Afq82SMt13E396X/0tRIcJkDslvjn62yVCwWBPrSpPX6pDXwf05+gjiHpQWVrOgsP9Otlc1I7sg5iMh0yzWlgx/q7a8u1CNoJluH6Vj1/mRbFnsmjR2hYaGp4OJFc6BmpwjQJs45RWwIDAQABoxMwETAPBgNVHREECDAGhwR/AAABMA0GCSqGSIb3DQEBCwUAA4IBAQB/V/wMQf5xffiHHG9wSTlSWhGtVE+24/577TQzjlWNeckdr0lV0PRTf2EqJAZOCqOIBmj1CQpuqSHdqBk6vS7pedoRuu2iCakjoGUl0Az8X6v/9BNSM02x3IheGE677QwefPLSbZWc52kBl3ugVq37Zt6+FNcpbtTUPWAyRbG4eJNaufIx0zga6/ORyVAO4/RQiEchsk05twM61/Cxu66LGbUCjV3yr7SVXxnUkkUxeKs4ui6yUKgtVd6/LcM5AfZChkgdyIo666FTtJkjJvABGSv97v2tBRWI4a9kFwOOcW3U5YWIywGGJz2x02KnO/olkfWS/ByvbPcokHWdeX2n</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:AttributeService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://idp.example.org:8443/aa" x509qry:supportsX509Query="true"/>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName</md:NameIDFormat>
    <md:AttributeProfile>urn:oasis:names:tc:SAML:2.0:profiles:attribute:X500</md:AttributeProfile>
  </md:AttributeAuthorityDescriptor>
  <md:Organization>
    <md:OrganizationName xml:lang="en">Example Grid</md:OrganizationName>
    <md:OrganizationDisplayName xml:lang="en">Example Grid</md:OrganizationDisplayName>
    <md:OrganizationURL xml:lang="en">https://www.example.org/</md:OrganizationURL>
  </md:Organization>
  <md:ContactPerson contactType="technical">
    <md:GivenName>Identity team</md:GivenName>
    <md:EmailAddress>mailto:identity@example.org</md:EmailAddress>
  </md:ContactPerson>
</md:EntityDescriptor>
