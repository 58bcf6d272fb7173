<?xml version='1.0' encoding='UTF-8'?>
<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport" xmlns:query="urn:oasis:names:tc:SAML:metadata:ext:query" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" entityID="https://sp.example.org/saml">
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
  <md:RoleDescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" xsi:type="query:AttributeQueryDescriptorType">
    <md:KeyDescriptor use="signing">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC0zCCAbugAwIBAgIUJxum6XrcaExn6sX+YQm1LSOsROIwDQYJKoZIhvcNAQELBQAwGTEXMBUGA1UEAwwOc3AuZXhhbXBsZS5vcmcwHhcNMjYxMjE3MDMzNzQxWhcNMzYxMjE1MDMzNzQxWjAZMRcwFQYDVQQDDA5zcC5leGFtcGxlLm9yZzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAOIPvlxW1NeSdNuzPO2eyk9vqPKuDQcfXnmM/0IFcgvaADr2Lrm1PnOzIk+PUWJeI2PXPHhlovZE9naA5rjLw90l4R75qwCGXTlmt1Ce285SpSmDkVSgB5Ih0790uGTzmI9HYYgfBC53zk9nuukAk3BWOWKrUKkiweVPbRpE0J9ipxcYZzSopVvIzSuA2jvPZ5biZ/i6nfSD5+Iz9uJWFo3Vc4ZmPbSpfIbCGQ7iwVgQi9epE1Hl+FFlYiaaREeVCSaSJCOoaXfxdTn6DlAmJk225JtAxp39el9/fz6BSXiCA3wpZXvuOnFmDi58cy9zzaQ03k+m1BjAAUwXUnF3K8sCAwEAAaMTMBEwDwYDVR0RBAgwBocEfwAAATANBgkqhkiG9w0BAQsFAAOCAQEAGKo4o+p4ohLukwXTQn49wNHE+jeNMHLDRlIfoofEEYGXnDituOaiPd+1Ryn/myXiS/hqfev/h1aPvV1NOTFWaFZEElQm2/EwDeZTPaVx19J66XWUnqs52gUG42wUL8kfyaEDoYca8nYYCKVSZlqfU3HjJJOB4P2KFZkXGavFDufqDH06Tp9YuV9XHoAqrDrbci1IjaxyoJLVHkjFklFSLtkiYQueWDi9ypLqwXbLfA6koF2/XERq15C6I6fx6AWtoekp4J3ea2M13bjQEjgog4KzC1JtJz7DgnxktyY0PNNFumAlXDVPEfPpmlYW1mKgljCXnDNfnQ11anNFpqb7BQ==</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName</md:NameIDFormat>
    <md:AttributeConsumingService index="0" isDefault="true">
      <md:ServiceName xml:lang="en">https://sp.example.org/saml</md:ServiceName>
      <md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri"/>
    </md:AttributeConsumingService>
  </md:RoleDescriptor>
</md:EntityDescriptor>
