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
          <ds:X509Certificate>MIIC3TCCAcWgAwIBAgIUCoTMVTc1OFweuN9lYAl4B7sY0vUwDQYJKoZIhvcNAQELBQAwHjEcMBoGA1UEAwwTc2lnbmluZy5leGFtcGxlLm9yZzAeFw0yNjEyMTcwMzUwMDBaFw0zNjEyMTUwMzUwMDBaMB4xHDAaBgNVBAMME3NpZ25pbmcuZXhhbXBsZS5vcmcwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIBAQDavpRg87EjHU9jOwfUPKuAwdVcFFHIePBxjC0WiLXjolTSVW5h2+24VV6O65AMZoJCaZNs+WUVEZtp+7aowNX32C3Gl34+9JWDLjsavpLJyODyO0LJiGQqCt2vulr+XRAvTctqRquN1X6bjI89luUWMfl2NfrrxaYyMQ7ZSjV1A7Rvcp4q6YP7qSdfWP3Aqt6cyzKjkhcIWKEC7xhNDpaS/o6rstjtPvd4pcWT38FENpEvT28Mur2lTEd7MNAlmycwmkeKOjG0vajk8WZ5BvkBFq0c84t++dqlGZDsQLk0EY1AFavLAGayzGU4C/pf31Nxk7cQ6zwjZ3GVrlQD/grtAgMBAAGjEzARMA8GA1UdEQQIMAaHBH8AAAEwDQYJKoZIhvcNAQELBQADggEBAFjJTilXfReZ2e5Csw6p58BIshdOUPUmZAY7q8+pwR7RzniNlJ34SlzbbwWlaLbnp6aKlI1YusEIYPhZPJHGe90PTsmHXn+E+dqnwnZ3RyghLzZJuzzGSa7deG8DBMiqMxxmoyOhp2HyQyc3YgrP3jXFE6jfizJNqw4eZtRcOa+FU5DErR6xV30pM9md4EyXIM+7ZlVJSpJ5wXPsSJPYGPJ9Rl81wpNbT8mQuvMz7fgsw1jTjLnv+gmr2CkONPjGQ+QDP++toKYDxRstah86kDhFr6+xaJHc0PvZiXrjZ/CvGhLbPA6mvZ3WULPzhWJ3qrfRSoyLCWP3+O+rpruOHz8=</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="signing">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC1TCCAb2gAwIBAgIULIwp7yfG1I10MRF7tA/vY+zV3IYwDQYJKoZIhvcNAQELBQAwGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMB4XDTI2MTIxNzAzNTAwMFoXDTM2MTIxNTAzNTAwMFowGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEA2leBAn9xA6TS4/46oXFxgs/jZ/u0z9itzifO2S4q3JXxT9L2gx4UL7KeZnsrck/0/9hFkvktvX1ekMavMQkVOilNOIP0E0rt491S4tLOL/GDbvTAxW9AuATEmY8i6fyMpJYc7b1JuHfDbqDdv8AbN77bOCjKlCGQq/ubiXQZyFvwz8Xzn+wejf84/l5Z0Cv4++je0K4rNQd4wFhhc5SXjn/0HO8ipzi+VySaL7BWN51Rtsifaj9TKPpRxzzSjw3buqOgfQkD3ZAu/jZCcTiJjVCWIM0E6Q9pIfuYpsTEScN9cNBeR+d8lUnL1vDrrxZ/WYPR55jUI5AbQllxPtmAkwIDAQABoxMwETAPBgNVHREECDAGhwR/AAABMA0GCSqGSIb3DQEBCwUAA4IBAQAJ0ZMkJ/4O/yYPQi/4SMI5olcH+FEtrDe7cuZnjAKCXzMdVR2XW1YavCZkSKjL9P5APyrvPGIoJgXkZ5B4PiC+NTx1kZcy23VnCAtm+X7roKc9lHrbvpycsHwVSdAj+WyxHHbMmQolN4niXj6CMvbz6z5JGjWa0FMz4hG1EutHhYOV69Rr1m+H0XHFIgmmNwZe3FuubX5rXn911lk7KKO3Sp+TrLpF4aBzHBFAVIz/18+F7q5XbZQmWriAtKNnooSzHtvUzvrJj8mRZZEaifsAgWOIrqaS8hyZCTtezqg5m41apyXSN8LOwFek9dDWjXniLFgJzuPPoK4wFIDBVom1</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="encryption">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC4zCCAcugAwIBAgIUGaQKIYs6qOkLDe7wKHyMvok9egcwDQYJKoZIhvcNAQELBQAwITEfMB0GA1UEAwwWZW5jcnlwdGlvbi5leGFtcGxlLm9yZzAeFw0yNjEyMTcwMzUwMDBaFw0zNjEyMTUwMzUwMDBaMCExHzAdBgNVBAMMFmVuY3J5cHRpb24uZXhhbXBsZS5vcmcwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIBAQCwnzY5ZvlxO4QAxbPVoqDXXCLsP5u58/6mlEBs9Wx3G/nY1g6IIVg6vgP2caGMIwxW6Ic6FWzYFe398u8cV/tznxt+PK6Cs8DIf7xNPXExk+p65YJiCtCItYAgXmPQ+WtgI5mMmdc8iDiXbLGd1WLcQTpAjp1n9eA2ynHBLxeet79qm20jeAM/sHobCnMFYjEKcZSvs3CeXmsjc/HxjvJA1ubmIfnjImv7JVP3Zddg7zCiCvdZhHAPTOOGsz76SqXjmf24Cjyw2J/VQNg01NGnHUkw8DB1Q/HUZihUNCUFYTkiOF8RWWOP9XA+c/PlWtvL5ISJb4PR+cTjO5r2ZzmzAgMBAAGjEzARMA8GA1UdEQQIMAaHBH8AAAEwDQYJKoZIhvcNAQELBQADggEBAFmkpO+58dmNSRnGwowptbxMNQ75P7zJFtbwfemT+qc4r0hNMay6ueEqNlSxUqNGVPAA1mVIQPMdr5EyTHy4nn/voKk1i1mgDXA8w+Ywa5dPF/eZ481eogtNEM6MziFwvlNuaWvnDmZx/l4QoZFNIndiTbouADahCcWh/O8E2QnFY6Rjrk2o8IA/JPBLupaB6k14NaZIZMtJur9BjBWfLoNHKkllpolSY8c6QjIVNFcZg0fUxJaW3oZinCY/47Rb/Rxm4jQjeh+/Mm56aKi2ZCxMYJJi4GoIfj3o7ykyVao7iYBohTmFizJ8oDWYlJ4kuShn8VwjmgXIJ+rlarkC9FU=</ds:X509Certificate>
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
    <md:AttributeService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://idp.example.org:8443/aa" x509qry:supportsX509Query="true" x509qry:supportsX509SelfQuery="true"/>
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
