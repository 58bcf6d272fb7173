"""The answer to a look-up as HTTP headers: one signed JWT, or a header for each attribute."""

import hashlib
from contextlib import suppress
from datetime import datetime
from urllib.parse import quote

from aa.authority.lookup import Told
from aa.base.errors import InputError
from aa.pki.jws import base64url, jwt_length, signed_jwt
from aa.pki.keys import load_key
from aa.policy.release import Release
from aa.saml.status import Denied, Unavailable
from aa.site.site import Site

# Many application servers take no more than 8 KiB of headers.
MAX_ATTRIBUTE_HEADER_BYTES = 8000
JWT_SECONDS = 300

_JWT_LINE = "X-Attributes-Jwt: {}\r\n"


class TooLargeForHeaders(Denied):
    @property
    def message(self) -> str:
        return self.cause


def json_attributes(release: Release) -> dict[str, object]:
    return {
        a.friendly_name: [{"base64": value} for value in a.values] if a.binary else a.values
        for a in release.attributes
    }


def jwt_header(told: Told, site: Site, now: datetime) -> bytes:
    try:
        token = signed_jwt(_claims(told, site, now), site.keys.signing[0])
    except InputError as error:
        raise Unavailable(error) from None
    return _within_limit(_JWT_LINE.format(token))


def is_too_large_for_jwt(told: Told, site: Site, now: datetime) -> bool:
    """For a dry run, which signs nothing. Without a certificate to go by, it cannot tell."""
    with suppress(InputError):
        if key := site.config.keys.signing[0].certified_key():
            length = jwt_length(_claims(told, site, now), load_key(key))
            return len(_JWT_LINE.format("")) + length > MAX_ATTRIBUTE_HEADER_BYTES
    return False


def _claims(told: Told, site: Site, now: datetime) -> dict[str, object]:
    assert told.certificate is not None
    issued = int(now.timestamp())
    return {
        "iss": site.config.entity_id,
        "aud": told.requester,
        "sub": told.subject,
        "iat": issued,
        "exp": min(issued + JWT_SECONDS, int(told.not_on_or_after.timestamp())),
        "cnf": {"x5t#S256": base64url(hashlib.sha256(told.certificate).digest())},  # RFC 8705 3.1
        "attributes": json_attributes(told.release),
    }


def attribute_headers(release: Release) -> bytes:
    """Percent-encoding leaves no character that could end a header, or split a value."""
    return _within_limit(
        "".join(
            f"X-Attribute-{quote(attribute.friendly_name, safe='')}: "
            f"{','.join(quote(value, safe='@:/=') for value in attribute.values)}\r\n"
            for attribute in release.attributes
        )
    )


def _within_limit(lines: str) -> bytes:
    if len(lines) > MAX_ATTRIBUTE_HEADER_BYTES:
        raise TooLargeForHeaders(
            f"the attributes are larger than the limit of {MAX_ATTRIBUTE_HEADER_BYTES} bytes "
            "for headers; ask for fewer with the parameter `attributes`, or use POST"
        )
    return lines.encode()
