"""/attributes and /jwt: look-ups as JSON for applications, and as headers for a proxy."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.authority.lookup import (
    CertificateRefused,
    CertificateStatusUnknown,
    Chain,
    LookUp,
    NoVisitor,
    Told,
    UnreadableCertificate,
)
from aa.authority.lookup_headers import attribute_headers, json_attributes, jwt_header
from aa.authority.lookup_parameters import check_no_requirement, read_parameters
from aa.base.errors import InputError
from aa.base.text import excerpt, printable
from aa.base.times import format_time
from aa.base.xmltree import can_carry
from aa.pki.forwarded import forwarded_chain
from aa.pki.jws import public_jwk
from aa.saml.elements import NameID, RequestedAttribute
from aa.saml.status import BadRequest, Fault, Refusal, TooLarge, TooMany, Unavailable
from aa.server.http import NO_CACHE, TEXT, Reply, Request
from aa.server.reverse_proxy import forwarded_in
from aa.site.site import Site

_JSON = b"application/json"
_KEYS = ("requester", "certificate", "subject", "format", "attributes")
# RFC 9110 15.5.2 wants a scheme. No registered one stands for a TLS certificate.
_CHALLENGE = (*NO_CACHE, (b"www-authenticate", b"ClientCertificate"))

_to_json = json.JSONEncoder(check_circular=False).encode


def reply_to(request: Request, peer: Peer, authority: Authority) -> Reply:
    if request.method == b"POST":
        result = authority.look_up(partial(_from_post, request), peer, _as_json)
    else:
        result = authority.look_up(partial(_from_headers, request), peer, _as_headers)
    return _refusal(result) if isinstance(result, Refusal) else result


def reply_with_jwt(request: Request, peer: Peer, authority: Authority) -> Reply:
    """Envoy keeps the visitor's method, so any will do, and a body is ignored."""
    site = authority.site

    def as_jwt(told: Told) -> Reply:
        return Reply(200, TEXT, b"", attribute_lines=jwt_header(told, site, authority.clock()))

    result = authority.look_up(partial(_from_headers, request), peer, as_jwt)
    return _refusal(result) if isinstance(result, Refusal) else result


def key_set(site: Site) -> Reply:
    """The signing keys alone: metadata lists the TLS key too, which a front end may hold."""
    keys = []
    for pair, credential in zip(site.config.keys.signing, site.keys.signing, strict=True):
        with suppress(InputError):  # No JWT is signed with it. `aa check` says so.
            keys += [public_jwk(credential.key.public_key())] if pair.publish else []
    return Reply(200, b"application/jwk-set+json", _to_json({"keys": keys}).encode() + b"\n")


def _from_post(request: Request) -> LookUp:
    check_no_requirement(request.query)
    return _from_json(request.body)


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
    requester, attributes, requirements = read_parameters(request.query)
    if requester is None:
        raise BadRequest("the parameter requester is missing; give your service's entity ID")
    return LookUp(requester, _header_reader(request), attributes, requirements)


def _header_reader(request: Request) -> Callable[[str], Chain]:
    def read(name: str) -> Chain:
        try:
            return forwarded_in(request.headers, name)
        except InputError as error:
            raise UnreadableCertificate(error) from None

    return read


def _as_json(told: Told) -> Reply:
    body = {
        "subject": told.subject,
        "attributes": json_attributes(told.release),
        "not_on_or_after": format_time(told.not_on_or_after),
    }
    return Reply(200, _JSON, _to_json(body).encode() + b"\n")


def _as_headers(told: Told) -> Reply:
    return _as_json(told)._replace(attribute_lines=attribute_headers(told.release))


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
