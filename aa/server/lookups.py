"""/attributes: look-ups as JSON for applications, and as headers for a proxy."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, quote

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.authority.lookup import (
    CertificateRefused,
    CertificateStatusUnknown,
    Chain,
    LookUp,
    NoVisitor,
    Told,
)
from aa.base.errors import InputError
from aa.base.text import excerpt, printable
from aa.base.times import format_time
from aa.base.xmltree import can_carry
from aa.pki.forwarded import forwarded_chain
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.response import Attribute
from aa.saml.status import BadRequest, Denied, Fault, Refusal, TooLarge, TooMany, Unavailable
from aa.server.http import NO_CACHE, Reply, Request
from aa.server.reverse_proxy import forwarded_in

# Many application servers take no more than 8 KiB of headers.
MAX_ATTRIBUTE_HEADER_BYTES = 8000

_JSON = b"application/json"
_KEYS = ("requester", "certificate", "subject", "format", "attributes")
# RFC 9110 15.5.2 wants a scheme. No registered one stands for a TLS certificate.
_CHALLENGE = (*NO_CACHE, (b"www-authenticate", b"ClientCertificate"))

_to_json = json.JSONEncoder(check_circular=False).encode


class _TooLargeForHeaders(Denied):
    @property
    def message(self) -> str:
        return self.cause


def reply_to(request: Request, peer: Peer, authority: Authority) -> Reply:
    if request.method == b"POST":
        result = authority.look_up(partial(_from_json, request.body), peer, _as_json)
    else:
        result = authority.look_up(partial(_from_headers, request), peer, _as_headers)
    return _refusal(result) if isinstance(result, Refusal) else result


def _from_json(body: bytes | None) -> LookUp:
    fields = _json_object(body)
    for key in fields:
        if key not in _KEYS:
            raise BadRequest(f"{excerpt(key)!r} is not a key; the keys are {', '.join(_KEYS)}")
    if ("certificate" in fields) == ("subject" in fields):
        raise BadRequest("give either a certificate or a subject")
    subject: NameID | Chain
    if "subject" in fields:
        name_format = {"Format": _text(fields["format"], "format")} if "format" in fields else {}
        subject = NameID(_text(fields["subject"], "subject"), name_format)
    elif "format" in fields:
        raise BadRequest("format goes with a subject, not with a certificate")
    else:
        subject = _chain(_text(fields["certificate"], "certificate"))
    names = fields.get("attributes", [])
    if not isinstance(names, list):
        raise BadRequest("attributes must be a list of names")
    attributes = [RequestedAttribute(_text(name, "each attribute").strip(), None) for name in names]
    if "requester" not in fields:
        raise BadRequest("requester is missing; give your service's entity ID")
    return LookUp(_text(fields["requester"], "requester").strip(), subject, attributes)


def _json_object(body: bytes | None) -> dict[str, Any]:
    if body is None:
        raise TooLarge("the request is larger than limits.request_bytes")
    try:
        fields = _from_json_text(body.decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        raise BadRequest(f"the body is not JSON: {error}") from None
    except (ValueError, RecursionError):
        raise BadRequest("the body is not JSON in UTF-8, or is nested too deeply") from None
    if not isinstance(fields, dict):
        raise BadRequest("the body must be a JSON object")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Programs differ on which of two values counts, so a gateway could check the wrong one."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise BadRequest("a key is given twice")
    return fields


_from_json_text = json.JSONDecoder(object_pairs_hook=_without_repeats).decode


def _text(value: object, what: str) -> str:
    if not (isinstance(value, str) and value.strip() and can_carry(value)):
        raise BadRequest(f"{what} must be a string that is not blank and has no control codes")
    return value


def _chain(text: str) -> Chain:
    try:
        if chain := forwarded_chain(text.encode()):
            return chain
    except InputError:
        pass
    raise BadRequest("the certificate cannot be read; send it as PEM")


def _from_headers(request: Request) -> LookUp:
    parameters = parse_qsl(request.query.decode(errors="replace"), keep_blank_values=True)
    if [key for key, _ in parameters] != ["requester"]:
        raise BadRequest("a GET takes one parameter, requester")
    return LookUp(_text(parameters[0][1], "requester").strip(), _header_reader(request))


def _header_reader(request: Request) -> Callable[[str], Chain]:
    def read(name: str) -> Chain:
        try:
            return forwarded_in(request.headers, name)
        except InputError as error:
            raise BadRequest(error) from None

    return read


def _as_json(told: Told) -> Reply:
    body = {
        "subject": told.subject,
        "attributes": {a.friendly_name: _json_values(a) for a in told.release.attributes},
        "not_on_or_after": format_time(told.not_on_or_after),
    }
    return Reply(200, _JSON, _to_json(body).encode() + b"\n")


def _json_values(attribute: Attribute) -> object:
    if attribute.binary:
        return [{"base64": value} for value in attribute.values]
    return attribute.values


def _as_headers(told: Told) -> Reply:
    """Percent-encoding leaves no character that could end a header, or split a value."""
    lines = "".join(
        f"X-Attribute-{quote(attribute.friendly_name, safe='')}: "
        f"{','.join(quote(value, safe='@:/=') for value in attribute.values)}\r\n"
        for attribute in told.release.attributes
    )
    if len(lines) > MAX_ATTRIBUTE_HEADER_BYTES:
        raise _TooLargeForHeaders(
            f"the attributes are larger than the limit of {MAX_ATTRIBUTE_HEADER_BYTES} bytes "
            "for headers; use POST, or have the authority release less"
        )
    return _as_json(told)._replace(attribute_lines=lines.encode())


def _refusal(refusal: Refusal) -> Reply:
    # A Fault is a SOAP term, and has no SAML status.
    status = "Requester" if isinstance(refusal, Fault) else refusal.label
    body = {"status": status, "message": printable(refusal.message)}
    if isinstance(refusal, CertificateRefused | CertificateStatusUnknown):
        body["certificate"] = refusal.outcome
    headers = _CHALLENGE if isinstance(refusal, NoVisitor) else NO_CACHE
    return Reply(_http_status(refusal), _JSON, _to_json(body).encode() + b"\n", headers)


def _http_status(refusal: Refusal) -> int:
    match refusal:
        case NoVisitor():
            return 401
        case TooMany() | TooLarge():
            return refusal.http_status
        case BadRequest() | Fault():
            return 400
        case Unavailable():
            return 503
    return 403
