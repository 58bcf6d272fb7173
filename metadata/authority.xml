<?xml version='1.0' encoding='UTF-8'?>
<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport" xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" xmlns:x509qry="urn:oasis:names:tc:SAML:metadata:X509:query" xmlns:rac="urn:oasis:names:tc:SAML:protocol:ext:rac" xmlns:mdattr="urn:oasis:names:tc:SAML:metadata:attribute" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" entityID="https://idp.example.org/saml">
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
          <ds:X509Certificate>MIIC3TCCAcWgAwIBAgIUT9SvWEC9MHxbif62O3Cq8uGxAigwDQYJKoZIhvcNAQELBQAwHjEcMBoGA1UEAwwTc2lnbmluZy5leGFtcGxlLm9yZzAeFw0yNjEyMTcwMzU3MDlaFw0zNjEyMTUwMzU3MDlaMB4xHDAaBgNVBAMME3NpZ25pbmcuZXhhbXBsZS5vcmcwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIBAQClYZ84Aw/j+AxS3kLM/YLoTMjpM1lQYn5fYfd5D8MH2BmH4oPsabQwMvpRi6zhIdM9LWbg0FoA5bVdAn9CUKWBYfNgYe+yishhMlI0E2qFpYqnEKul4EOGInGEPL6H3S4GGWkY+tOMcXkZsPBEnGSRnbdKj5qNo/CaGb9pz7XuOBBa+EHjJAax/X900EN/6afoNwTO8+hzfQh3TJDk3e3EvU56qjOoWprUZwxFifY8AbHjYSupP9bSZHzYeglKvDelaxky+pXmY54+XMO6Afphpwf/54svPjddL1c+1qhu3x8Cm7fqiCubNJhmvlDynE2CqGEMtkzP0LZAoN3vMQtbAgMBAAGjEzARMA8GA1UdEQQIMAaHBH8AAAEwDQYJKoZIhvcNAQELBQADggEBAGFk5gwalovGeRp9mKA5w0q3B7b10ksM/RJPS1cDBZB9xmbdj+CfFrLxS2x7HtYTRcaqqHuGnXEXz0bVTB/MhTlgh1FnW0LRlWS0UIWXFLZds4StG0Vq2Z3M7Ru9N3KTR+GOWIe98pm/qgxBpzIdPN4dCW8WkASsLvjLZT5+Pi85aZEIPWuvYVEO2EcH+dF+m3tCxrtZN88By7PiLzxRBSkmtUO7WHN3IfrEWmf7iIQ5rUGtXXTrTkHGr42Flr6L38V0uhkuCWQ3TQlSnTv6dyLYsgdEpzKeXIb4A0S9+pDRg+ZSymRjJRNr39pSTrnkB3qgkiCaCmCTqMWZLTAyGCA=</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="signing">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC1TCCAb2gAwIBAgIUWpg7IVFWMhvlmkf+i4nR580mizowDQYJKoZIhvcNAQELBQAwGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMB4XDTI2MTIxNzAzNTcxMFoXDTM2MTIxNTAzNTcxMFowGjEYMBYGA1UEAwwPdGxzLmV4YW1wbGUub3JnMIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEA5NiwWWx7E9C43W0qIiK4nJNZJjNInBqw7MglHe1BUG2lKjpqFDuxnOxTrMWfBz+zy4tqSX0aIh8L4I0hB8SszK4dW7+8tF9XapYr1f2NENbuDSMgKw3zxbVYPND1v11oeZ11lvNFQpxLPkhPTYmOubBeck4PNTggAl0m+lP+t+oxI/nro5xj4v4bI2+5E0yfmVGyB+N+fO5EQiPWmDNNR9Qm3c1qA6whrCkTKh+N6AsNneapeeewF88biFZMOaIS6qmnMkPYWqKEuasSXkLz59KphNfj++5WCMaHFTxt86qLA0wJIHuqHgkGl0GwrazUwdAo/WRAKk5YYZ9S+4qiNQIDAQABoxMwETAPBgNVHREECDAGhwR/AAABMA0GCSqGSIb3DQEBCwUAA4IBAQB4NDKECDRuW+PjTg6TLQzTZZz84newP/0JA9+eRwixh0de5F6Q9EHOFvoO7uOjENDZDru8oxuMIzBYE7gvjd5CqqoMm+bL6WKmFMJMlMvBvSnALTVx3mKq+2msLY7V47yhll9UznSwWItumwfAUSKFoW6xSZW0f14c20JozUYLgdcUb/SsfsuDQ1umVEQaqc8VgKq3YdS7nAzqBA9R7UYisewKWRXP9d+5Q+bdYy71A5y4nJbg7keyEXxEX22i6d050i9cQGtMeIOtps/wTUqHzRMxaR6KNGKuf3LtVqNvPEkvTv0mWLTTdA3CyGpO49mcIbjNnIeEi4Amxbc5wPMX</ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:KeyDescriptor use="encryption">
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>MIIC4zCCAcugAwIBAgIUWZiTshl87Gx4Vs5/zWJForhArfswDQYJKoZIhvcNAQELBQAwITEfMB0GA1UEAwwWZW5jcnlwdGlvbi5leGFtcGxlLm9yZzAeFw0yNjEyMTcwMzU3MDlaFw0zNjEyMTUwMzU3MDlaMCExHzAdBgNVBAMMFmVuY3J5cHRpb24uZXhhbXBsZS5vcmcwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIBAQCq5WRHBVCvzs4fXbyEt2pWN3XbAq+wB6xI7s19JJD0lLc08cZRESikszQ9ptjGYeAC4JXsFg5IKrqGPTck4dm7i1M0/AoTQFXPD9oqZGdEyzb8TU2gi5SbJkC5OVTG1GbhaT3r7/L9Kg6UqSpbJF1tMFEBH7TX5jPNLsBZ04HDkK9UWDBhMAt1c1iyqH8QkjwL3voTH58frvSewr2UuaGjDHuYWHh916UdPr+9HnoOBBkwbPip/Hl051n03H8UDyYDkOBY60bFrZP7co8MpyPzNbkCxHkoTVBiYhOYu48Ys8xz3ho2oY2OtfOE8+MoHw4XMKtdZPA++GO+LK5LX0AzAgMBAAGjEzARMA8GA1UdEQQIMAaHBH8AAAEwDQYJKoZIhvcNAQELBQADggEBAITovky/Ie246hDT5dKyCBPC0OhTgnEpUpTq7XDFxNBWghGjn0yi/MK67ejh9CI8bKKMhCby5iw63OtqvZAGQwqtWpV/VYK0BmyB8XMdiFQwWGFyoIQ5EiDckJc4hpS4i1jFNjgmyqpyHFkgM1KQarVfrhQM6pUYkwdcS4n6rNgK4JSD9HLdBsrWIHhgDkrNaltO4irqvYnxSk2iZJIBHGq2Bhkuyr4P4Jgs84Jh2K25SZq4LLKacsIl5t1q0V3SBspVhdYUBAJNmJ7543nfO8RzcaCBIk/JHgIlwaOkjieTgqSYFtnz6K6Y4XgCQ/WRBsoAnAhi5nnQ7rWStW0t8Pk=</ds:X509Certificate>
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
    <md:AttributeService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://idp.example.org:8443/aa" x509qry:supportsX509Query="true" x509qry:supportsX509SelfQuery="true" rac:supportsRequestedACComb="true"/>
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
