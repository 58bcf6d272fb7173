"""The attribute types of distinguished names, as LDAP, OpenSSL, Java and .NET call them."""

# The first name is the one we write; OpenLDAP knows it wherever it knows the type at all.
_TYPES = {
    "2.5.4.3": "CN commonName",
    "2.5.4.4": "SN surname",
    "2.5.4.5": "serialNumber",
    "2.5.4.6": "C countryName",
    "2.5.4.7": "L localityName",
    "2.5.4.8": "ST S stateOrProvinceName",
    "2.5.4.9": "street streetAddress",
    "2.5.4.10": "O organizationName",
    "2.5.4.11": "OU organizationalUnitName",
    "2.5.4.12": "title T",
    "2.5.4.13": "description",
    "2.5.4.15": "businessCategory",
    "2.5.4.16": "postalAddress",
    "2.5.4.17": "postalCode",
    "2.5.4.18": "postOfficeBox POBox",
    "2.5.4.19": "physicalDeliveryOfficeName",
    "2.5.4.20": "telephoneNumber Phone",
    "2.5.4.24": "x121Address X21Address",
    "2.5.4.41": "name",
    "2.5.4.42": "givenName GN G",
    "2.5.4.43": "initials I",
    "2.5.4.44": "generationQualifier GENERATION",
    "2.5.4.45": "x500UniqueIdentifier",
    "2.5.4.46": "dnQualifier DNQ",
    "2.5.4.51": "houseIdentifier",
    "2.5.4.54": "dmdName",
    "2.5.4.65": "pseudonym",
    "2.5.4.72": "role",
    "2.5.4.97": "organizationIdentifier",
    "0.9.2342.19200300.100.1.1": "UID userId",
    "0.9.2342.19200300.100.1.3": "mail rfc822Mailbox",
    "0.9.2342.19200300.100.1.25": "DC domainComponent",
    "1.2.840.113549.1.9.1": "emailAddress E Email pkcs9email",
    "1.2.840.113549.1.9.2": "unstructuredName",
    "1.2.840.113549.1.9.8": "unstructuredAddress",
    "1.2.643.3.131.1.1": "INN",
    "1.2.643.100.1": "OGRN",
    "1.2.643.100.3": "SNILS",
    "1.3.6.1.4.1.42.2.11.2.1": "IP",
    "1.3.6.1.4.1.311.60.2.1.1": "jurisdictionL jurisdictionLocalityName",
    "1.3.6.1.4.1.311.60.2.1.2": "jurisdictionST jurisdictionStateOrProvinceName",
    "1.3.6.1.4.1.311.60.2.1.3": "jurisdictionC jurisdictionCountryName",
}

_BY_ALIAS = {
    alias.lower(): names.split()[0]
    for oid, names in _TYPES.items()
    for alias in (oid, *names.split())
}


def type_name(written: str) -> str:
    """One name for a type however it is written. An unknown type stays its OID or keyword."""
    lowered = written.lower()
    return _BY_ALIAS.get(lowered, lowered)


def is_known(written: str) -> bool:
    return written.lower() in _BY_ALIAS


def is_oid(name: str) -> bool:
    return name[0].isdigit()
