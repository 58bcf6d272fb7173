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
          <ds:X509Certificate>MIIC0zCCAbugAwIBAgIUHY0kg522z8hVjnAwTMXf+6R2B2IwDQYJKoZIhvcNAQELBQAwGTEXMBUGA1UEAwwOc3AuZXhhbXBsZS5vcmcwHhcNMjYxMjE3MDM1NzEwWhcNMzYxMjE1MDM1NzEwWjAZMRcwFQYDVQQDDA5zcC5leGFtcGxlLm9yZzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAMWKo2QlnR27EPFrn+4NdGiIUwyDlJ7USWpHmUjnig0Y3LXA8gB5LUTfrLzAEKoWaDz/cXHMkL85J3T5/mbh7+9T3XU8Zr99cU+Zc84XF8C6fNynr0ui53GTa04rfWQaSjPiYDxnuhiLl/fux55POvyB9uFqsLQ1tJS9wi8C1Gzs6mzgifyDPhvymKQF1FekDVJvewHs57ight2n/VigPRoctjqfIAu3y2xR1OvPU9IeArJQR+ZXAYfWPsc3lMog5fOvQY7mSa3op+nDaUdh9JI1CgdJAY5ZGEvxauF2qQPiFj/PnqEQkUibq1LdQQgrddTO+OUJ/k43fU7pFzVhAZsCAwEAAaMTMBEwDwYDVR0RBAgwBocEfwAAATANBgkqhkiG9w0BAQsFAAOCAQEAKVeWm59iyY9SOnT1+kV4xBgLPHR2Z3dc/5BSBfWUCRQkYO4gmGgy9JnaSeffFKGpzP4OK/YCb3QMLKOeNceR4J0RzW4OBKJHtTHSNHbDCe9I9GzabwSJXEomyzdAv3ZEmVocrZPT4fgqttk1WnV0PIM4eCWFSpGy0Jd6gXoU/h+3NExTWdOrBFQ1wXXNXGF/2GiKzki8p1tNKdTfFbMnVN1otZByE97jf48IDzY24yLYMTltnaZUxrMr/IDzAhcZJjraTmj6CQ1ETQqkiniaOdnlQUP9DFuBJ3jdJKnl6R0ILsYlKjYO8mM4EruHpe/H0MBJEoKyBAK7iDhQ1xG1oA==</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="encryption">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC0zCCAbugAwIBAgIUHY0kg522z8hVjnAwTMXf+6R2B2IwDQYJKoZIhvcNAQELBQAwGTEXMBUGA1UEAwwOc3AuZXhhbXBsZS5vcmcwHhcNMjYxMjE3MDM1NzEwWhcNMzYxMjE1MDM1NzEwWjAZMRcwFQYDVQQDDA5zcC5leGFtcGxlLm9yZzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAMWKo2QlnR27EPFrn+4NdGiIUwyDlJ7USWpHmUjnig0Y3LXA8gB5LUTfrLzAEKoWaDz/cXHMkL85J3T5/mbh7+9T3XU8Zr99cU+Zc84XF8C6fNynr0ui53GTa04rfWQaSjPiYDxnuhiLl/fux55POvyB9uFqsLQ1tJS9wi8C1Gzs6mzgifyDPhvymKQF1FekDVJvewHs57ight2n/VigPRoctjqfIAu3y2xR1OvPU9IeArJQR+ZXAYfWPsc3lMog5fOvQY7mSa3op+nDaUdh9JI1CgdJAY5ZGEvxauF2qQPiFj/PnqEQkUibq1LdQQgrddTO+OUJ/k43fU7pFzVhAZsCAwEAAaMTMBEwDwYDVR0RBAgwBocEfwAAATANBgkqhkiG9w0BAQsFAAOCAQEAKVeWm59iyY9SOnT1+kV4xBgLPHR2Z3dc/5BSBfWUCRQkYO4gmGgy9JnaSeffFKGpzP4OK/YCb3QMLKOeNceR4J0RzW4OBKJHtTHSNHbDCe9I9GzabwSJXEomyzdAv3ZEmVocrZPT4fgqttk1WnV0PIM4eCWFSpGy0Jd6gXoU/h+3NExTWdOrBFQ1wXXNXGF/2GiKzki8p1tNKdTfFbMnVN1otZByE97jf48IDzY24yLYMTltnaZUxrMr/IDzAhcZJjraTmj6CQ1ETQqkiniaOdnlQUP9DFuBJ3jdJKnl6R0ILsYlKjYO8mM4EruHpe/H0MBJEoKyBAK7iDhQ1xG1oA==</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes256-gcm"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes192-gcm"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes256-cbc"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes192-cbc"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"/>
      <md:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#rsa-oaep"/>
    </md:KeyDescriptor>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName</md:NameIDFormat>
    <md:AttributeConsumingService index="0" isDefault="true">
      <md:ServiceName xml:lang="en">https://sp.example.org/saml</md:ServiceName>
      <md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri"/>
    </md:AttributeConsumingService>
  </md:RoleDescriptor>
</md:EntityDescriptor>
