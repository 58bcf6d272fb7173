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
          <ds:X509Certificate>MIIC0zCCAbugAwIBAgIUaTTAbNk/YYvtR1cMd0Qm7OpJve8wDQYJKoZIhvcNAQELBQAwGTEXMBUGA1UEAwwOc3AuZXhhbXBsZS5vcmcwHhcNMjYxMjE3MDM1MDAwWhcNMzYxMjE1MDM1MDAwWjAZMRcwFQYDVQQDDA5zcC5leGFtcGxlLm9yZzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAL5wmswo3JcU48EpD7uqYNZvoZ1l8Pxfaj/FDHI3aFjMIBvS8Ce5n817QxJT9u7ZlXakmNqHJnUbGjfvtxr/ECx16DUmatSg+C0eHW1TCBDMuVjrCBwgJmTqXFoay+uQp5eVSVXKN1iRzIq/ZB+cxoMobnftq30RpGAzrLkrTv/ilhopnGp79/ZJeMJnz5Zb9H7qJRYEP8p89lppVin85Zk6O+WfjpcsImKGS9ebB67GWWcUsC3RVF12H1z1RtPY98Y0jdGa2jFIMy0rK2yua+5IQPPSdAY4UfD2s7kR/Xgm1M59xR7ox6BtmzhnFvtoRXbP2lSVOyyZmqHqsFblweECAwEAAaMTMBEwDwYDVR0RBAgwBocEfwAAATANBgkqhkiG9w0BAQsFAAOCAQEAkY3WphpiBHFGAW+6q6teLRnqGzZB5yNsz1Q57Va5G23YFG9U0t9wi5SdH6GYnBpSV4fiO3xSfg4WbrFvDFVPbnIjvHv6hD0shAWNMJrBt0Rn5bygmz0dONc642yUu84VJhsVk6BfK2V1viOJQpSKW2lmKfqI9u6FC81SMRNyYfFbtDra6HpfkiMPyQ8BC5q/OAaSNSezGXxQWomN4/dZWEpEHGyKfPBmmWcuTj+u8UVxQeyY1ejaVVdID0YNf5h6W2Ix6oLA0380akN2uWr0+IlWcw5QtEGxonC22oLQrMaHgQ8tZK+FlKpJE4kaW+CYAFDDxCrr9ozgKLasmt3uZA==</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="encryption">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC0zCCAbugAwIBAgIUaTTAbNk/YYvtR1cMd0Qm7OpJve8wDQYJKoZIhvcNAQELBQAwGTEXMBUGA1UEAwwOc3AuZXhhbXBsZS5vcmcwHhcNMjYxMjE3MDM1MDAwWhcNMzYxMjE1MDM1MDAwWjAZMRcwFQYDVQQDDA5zcC5leGFtcGxlLm9yZzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAL5wmswo3JcU48EpD7uqYNZvoZ1l8Pxfaj/FDHI3aFjMIBvS8Ce5n817QxJT9u7ZlXakmNqHJnUbGjfvtxr/ECx16DUmatSg+C0eHW1TCBDMuVjrCBwgJmTqXFoay+uQp5eVSVXKN1iRzIq/ZB+cxoMobnftq30RpGAzrLkrTv/ilhopnGp79/ZJeMJnz5Zb9H7qJRYEP8p89lppVin85Zk6O+WfjpcsImKGS9ebB67GWWcUsC3RVF12H1z1RtPY98Y0jdGa2jFIMy0rK2yua+5IQPPSdAY4UfD2s7kR/Xgm1M59xR7ox6BtmzhnFvtoRXbP2lSVOyyZmqHqsFblweECAwEAAaMTMBEwDwYDVR0RBAgwBocEfwAAATANBgkqhkiG9w0BAQsFAAOCAQEAkY3WphpiBHFGAW+6q6teLRnqGzZB5yNsz1Q57Va5G23YFG9U0t9wi5SdH6GYnBpSV4fiO3xSfg4WbrFvDFVPbnIjvHv6hD0shAWNMJrBt0Rn5bygmz0dONc642yUu84VJhsVk6BfK2V1viOJQpSKW2lmKfqI9u6FC81SMRNyYfFbtDra6HpfkiMPyQ8BC5q/OAaSNSezGXxQWomN4/dZWEpEHGyKfPBmmWcuTj+u8UVxQeyY1ejaVVdID0YNf5h6W2Ix6oLA0380akN2uWr0+IlWcw5QtEGxonC22oLQrMaHgQ8tZK+FlKpJE4kaW+CYAFDDxCrr9ozgKLasmt3uZA==</ds:X509Certificate>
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
