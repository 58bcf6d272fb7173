"""The attributes that need no definition, and their OIDs."""


def _arc(prefix: str, **numbers: int) -> dict[str, str]:
    return {name: f"{prefix}.{number}" for name, number in numbers.items()}


# Attributes that hold secrets (userPassword, userPKCS12, voPersonApplicationPassword,
# voPersonToken) are left out on purpose, as is eduPersonTargetedID, which differs per requester.
OIDS = {
    # inetOrgPerson, with what it inherits
    **_arc(
        "2.5.4",
        cn=3,
        sn=4,
        l=7,
        st=8,
        street=9,
        o=10,
        ou=11,
        title=12,
        description=13,
        businessCategory=15,
        postalAddress=16,
        postalCode=17,
        postOfficeBox=18,
        physicalDeliveryOfficeName=19,
        telephoneNumber=20,
        telexNumber=21,
        teletexTerminalIdentifier=22,
        facsimileTelephoneNumber=23,
        x121Address=24,
        internationalISDNNumber=25,
        registeredAddress=26,
        destinationIndicator=27,
        preferredDeliveryMethod=28,
        seeAlso=34,
        userCertificate=36,
        givenName=42,
        initials=43,
        x500UniqueIdentifier=45,
    ),
    **_arc(
        "0.9.2342.19200300.100.1",
        uid=1,
        mail=3,
        roomNumber=6,
        photo=7,
        manager=10,
        homePhone=20,
        secretary=21,
        homePostalAddress=39,
        mobile=41,
        pager=42,
        audio=55,
        jpegPhoto=60,
    ),
    **_arc(
        "2.16.840.1.113730.3.1",
        carLicense=1,
        departmentNumber=2,
        employeeNumber=3,
        employeeType=4,
        preferredLanguage=39,
        userSMIMECertificate=40,
        displayName=241,
    ),
    "labeledURI": "1.3.6.1.4.1.250.1.57",
    **_arc(
        "1.3.6.1.4.1.5923.1.1.1",
        eduPersonAffiliation=1,
        eduPersonNickname=2,
        eduPersonOrgDN=3,
        eduPersonOrgUnitDN=4,
        eduPersonPrimaryAffiliation=5,
        eduPersonPrincipalName=6,
        eduPersonEntitlement=7,
        eduPersonPrimaryOrgUnitDN=8,
        eduPersonScopedAffiliation=9,
        eduPersonAssurance=11,
        eduPersonPrincipalNamePrior=12,
        eduPersonUniqueId=13,
        eduPersonOrcid=16,
        eduPersonAnalyticsTag=17,
        eduPersonDisplayPronouns=18,
    ),
    "isMemberOf": "1.3.6.1.4.1.5923.1.5.1.1",
    "schacYearOfBirth": "1.3.6.1.4.1.25178.1.0.2.3",
    **_arc(
        "1.3.6.1.4.1.25178.1.2",
        schacMotherTongue=1,
        schacGender=2,
        schacDateOfBirth=3,
        schacPlaceOfBirth=4,
        schacCountryOfCitizenship=5,
        schacSn1=6,
        schacSn2=7,
        schacPersonalTitle=8,
        schacHomeOrganization=9,
        schacHomeOrganizationType=10,
        schacCountryOfResidence=11,
        schacUserPresenceID=12,
        schacPersonalPosition=13,
        schacPersonalUniqueCode=14,
        schacPersonalUniqueID=15,
        schacExpiryDate=17,
        schacUserPrivateAttribute=18,
        schacUserStatus=19,
        schacProjectMembership=20,
        schacProjectSpecificRole=21,
    ),
    **_arc(
        "1.3.6.1.4.1.25178.4.1",
        voPersonApplicationUID=1,
        voPersonAuthorName=2,
        voPersonCertificateDN=3,
        voPersonCertificateIssuerDN=4,
        voPersonExternalID=5,
        voPersonID=6,
        voPersonPolicyAgreement=7,
        voPersonSoRID=8,
        voPersonStatus=9,
        voPersonAffiliation=10,
        voPersonExternalAffiliation=11,
        voPersonScopedAffiliation=12,
        voPersonVerifiedEmail=14,
    ),
}

BINARY = {"userCertificate", "userSMIMECertificate", "jpegPhoto", "photo", "audio"}
CASE_EXACT = {
    "eduPersonEntitlement",
    "eduPersonAssurance",
    "eduPersonAnalyticsTag",
    "isMemberOf",
    "labeledURI",
    "schacUserPresenceID",
}
DISTINGUISHED_NAMES = {
    "seeAlso",
    "manager",
    "secretary",
    "eduPersonOrgDN",
    "eduPersonOrgUnitDN",
    "eduPersonPrimaryOrgUnitDN",
    "voPersonCertificateDN",
    "voPersonCertificateIssuerDN",
}
TELEPHONE_NUMBERS = {"telephoneNumber", "homePhone", "mobile", "pager"}

# The profile's self-query example asks for mail under the OID of its syntax.
PROFILE_MAIL = "urn:oid:1.3.6.1.4.1.1466.115.121.1.26"

_BY_LOWER = {name.lower(): name for name in OIDS}
_BY_SAML_NAME = {f"urn:oid:{oid}": name for name, oid in OIDS.items()} | {PROFILE_MAIL: "mail"}


def saml_name(name: str) -> str:
    """`mail` as urn:oid:...; any other name as it is."""
    standard = _BY_LOWER.get(name.lower())
    return f"urn:oid:{OIDS[standard]}" if standard else name


def short_name(name: str) -> str:
    """The inverse of `saml_name`, which also corrects the case of a standard name."""
    return _BY_SAML_NAME.get(name) or _BY_LOWER.get(name.lower(), name)
