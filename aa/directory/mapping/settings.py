"""The [[mapping]] tables of aa.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aa.base.patterns import CaseIgnoreRegex
from aa.base.toml import OneOrMore, SitePath, Table, Word
from aa.directory import filters
from aa.directory.settings import AttributeName, Template
from aa.pki.alternative_names import mailboxes, sids, upns
from aa.pki.names.types import is_known
from aa.pki.settings import Name
from aa.saml.uris import PERSISTENT, X509_SUBJECT

# Placeholders that are read from the certificate, not from its subject.
FROM_CERTIFICATE = {"UPN": upns, "RFC822": mailboxes, "SID": sids}


class AttributeMapping(Table):
    type: Literal["attribute"]
    attribute: AttributeName = "voPersonCertificateDN"
    syntax: Literal["dn", "slash", "altSecurityIdentities"] = "dn"
    issuers: OneOrMore[Name] = []

    @model_validator(mode="before")
    @classmethod
    def _syntax_from_attribute(cls, data: object) -> object:
        if isinstance(data, dict) and str(data.get("attribute")).lower() == "altsecurityidentities":
            return {"syntax": "altSecurityIdentities"} | data
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.issuers and self.syntax != "altSecurityIdentities":
            raise ValueError("issuers is for the syntax altSecurityIdentities")
        return self


class EntryMapping(Table):
    type: Literal["entry"]


class CertificateMapping(Table):
    type: Literal["certificate"]


class FilterMapping(Table):
    type: Literal["filter"]
    filter: Template
    suffix: Name | None = None
    issuers: OneOrMore[Name] = []
    extract: dict[str, CaseIgnoreRegex] = {}

    @model_validator(mode="after")
    def _known_parts(self) -> Self:
        extracted = [name for regex in self.extract.values() for name in regex.names]
        used = {part for _, part in filters.placeholders(self.filter)}
        certified = {part for part in used if part.upper() in FROM_CERTIFICATE}
        for part in (*self.extract, *sorted(used - certified - set(extracted))):
            if not is_known(part):
                raise ValueError(
                    f"{{{part}}} is not a part of a DN; try {{CN}}, {{UID}} or {{UPN}}"
                )
        for name in extracted:
            taken = extracted.count(name) > 1 or name.upper() in (*FROM_CERTIFICATE, "DN", "NOW")
            if taken or is_known(name):
                raise ValueError(
                    f"extract: the name {name} is taken; call the group something else"
                )
        if certified and not self.issuers:
            raise ValueError(f"any CA can write any {min(certified)}, so issuers is required")
        if self.suffix is None and (self.extract or used - certified):
            raise ValueError("suffix: this key is required for the parts of a DN")
        return self


class IdentifierMapping(Table):
    type: Literal["identifier"]
    formats: Annotated[OneOrMore[Word], Field(min_length=1)]
    attribute: AttributeName | None = None
    # One under [attributes], or a standard one.
    definition: Word | None = None
    requesters: Annotated[OneOrMore[Word], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.attribute is None) == (self.definition is None):
            raise ValueError(
                "give either attribute, for a value that entries hold, "
                "or definition, for a value as it is released"
            )
        if X509_SUBJECT.lower() in map(str.lower, self.formats) or not all(
            ":" in f for f in self.formats
        ):
            raise ValueError(
                "formats are URIs, and not X509SubjectName, which the other mappings take"
            )
        if any("*" in requester for requester in self.requesters or ()):
            raise ValueError("requesters are exact entity IDs; leave the key out to allow all")
        return self


class PairwiseMapping(Table):
    type: Literal["pairwise"]
    # A definition under [attributes], not an attribute of the directory.
    attribute: Word
    requesters: Annotated[OneOrMore[Word], Field(min_length=1)]

    @model_validator(mode="after")
    def _exact(self) -> Self:
        if any("*" in requester for requester in self.requesters):
            raise ValueError("requesters are exact entity IDs, since each has its own identifiers")
        return self

    @property
    def formats(self) -> list[str]:
        return [PERSISTENT]


class GridmapMapping(Table):
    type: Literal["gridmap"]
    file: SitePath
    attribute: AttributeName = "uid"


class ContextMapping(Table):
    type: Literal["context"]
    issuers: Annotated[OneOrMore[Name], Field(min_length=1)]
    saml_attribute: Word = "eduPersonPrincipalName"
    attribute: AttributeName = "eduPersonPrincipalName"

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if len(self.model_fields_set & {"saml_attribute", "attribute"}) == 1:
            raise ValueError("give both saml_attribute and attribute, or neither")
        return self


MappingSettings = Annotated[
    AttributeMapping
    | EntryMapping
    | FilterMapping
    | GridmapMapping
    | ContextMapping
    | CertificateMapping
    | IdentifierMapping
    | PairwiseMapping,
    Field(discriminator="type"),
]
