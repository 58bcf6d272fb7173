"""SOAP 1.1 envelopes as the SAML binding restricts them."""

from aa.base.text import excerpt
from aa.base.xmltree import Element, children, local_name
from aa.saml.status import Fault, NotUnderstood, WrongSoapVersion
from aa.saml.uris import SOAP, declare

_OPEN = f"<S:Envelope {declare(S=SOAP)}><S:Body>".encode()
_CLOSE = b"</S:Body></S:Envelope>"
_OUR_ACTORS = (None, "http://schemas.xmlsoap.org/soap/actor/next")


def wrap(message: bytes) -> bytes:
    """The message goes in as bytes, so nothing can disturb the namespaces that were signed."""
    return _OPEN + message + _CLOSE


def unwrap(envelope: Element) -> Element:
    """The one element in the Body."""
    if envelope.tag != SOAP + "Envelope":
        kind = WrongSoapVersion if local_name(envelope.tag) == "Envelope" else Fault
        raise kind("the message is not a SOAP 1.1 envelope")
    parts = children(envelope)
    if [part.tag for part in parts] not in ([SOAP + "Body"], [SOAP + "Header", SOAP + "Body"]):
        raise Fault("the envelope must have one Body, after at most one Header")
    if len(parts) == 2:
        _refuse_mandatory_headers(parts[0])
    messages = children(parts[-1])
    if len(messages) != 1:
        raise Fault(f"the Body must have exactly one element, not {len(messages)}")
    return messages[0]


def _refuse_mandatory_headers(headers: Element) -> None:
    """We understand no header, so one that we must understand is a fault (SOAP 1.1, 4.2.3)."""
    for header in children(headers):
        optional = header.get(SOAP + "mustUnderstand", "0").strip() in ("0", "false")
        if not optional and header.get(SOAP + "actor") in _OUR_ACTORS:
            raise NotUnderstood(f"the header {excerpt(str(header.tag))} is not understood")
