"""The SOAP binding: spyne parses, dispatches, reports faults and describes the service."""

import logging
from dataclasses import dataclass
from typing import Any

import aa.server.spyne_import  # noqa: F401

# isort: split
import spyne
from spyne.interface.wsdl import Wsdl11
from spyne.protocol.soap import Soap11
from spyne.server import ServerBase

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.base import xmltree
from aa.base.errors import InputError
from aa.base.text import excerpt, printable
from aa.saml import envelope
from aa.saml.status import Fault
from aa.saml.uris import PROTOCOL, SAMLP, SOAP_ACTION

# spyne would log the messages that it refuses, with the names in them.
logging.getLogger("spyne").setLevel(logging.CRITICAL + 1)

_REQUESTS = ("Query", "Request", "ArtifactResolve")
# Generated clients cannot fill in spyne's xs:anyType, and the OASIS schemas would send them to the
# web for their imports. This is the outline that a query and a Response share.
_MESSAGE_TYPE = b"""<xs:complexType xmlns:xs="http://www.w3.org/2001/XMLSchema">
  <xs:sequence><xs:any processContents="lax" minOccurs="0" maxOccurs="unbounded"/></xs:sequence>
  <xs:attribute name="ID" type="xs:ID" use="required"/>
  <xs:attribute name="Version" type="xs:string" use="required"/>
  <xs:attribute name="IssueInstant" type="xs:dateTime" use="required"/>
  <xs:attribute name="Destination" type="xs:anyURI"/>
  <xs:attribute name="Consent" type="xs:anyURI"/>
  <xs:anyAttribute processContents="lax"/>
</xs:complexType>"""


@dataclass(slots=True)
class _Call:
    authority: Authority
    peer: Peer
    http_status: int = 200

    def fail(self, fault: Fault) -> Any:
        self.http_status = fault.http_status
        return spyne.Fault(fault.fault_code, printable(fault.message))


class _SamlOverSoap(Soap11):  # type: ignore[misc]
    """Passes SAML elements through untouched; the stock protocol would break their signatures."""

    def get_context(self, *_: object) -> None:
        """The stock protocol's own state for each call is of no use here."""

    def create_in_document(self, ctx: Any, charset: str | None = None) -> None:
        try:
            ctx.in_body_doc = _request(ctx.in_string, charset)
        except Fault as fault:
            ctx.udc.authority.audit_fault(fault, ctx.udc.peer)
            raise ctx.udc.fail(fault) from None

    def decompose_incoming_envelope(self, ctx: Any, message: object = None) -> None:
        # Every SAML request goes to the one operation, which has a SAML status for the others.
        ctx.method_request_string = SAMLP + "AttributeQuery"

    def generate_method_contexts(self, ctx: Any) -> list[Any]:
        """The stock method copies the context, for auxiliary operations that we do not have."""
        [ctx.descriptor] = self.get_call_handles(ctx)
        return [ctx]

    def deserialize(self, ctx: Any, message: object) -> None:
        ctx.in_object = ctx.in_body_doc


def _request(body: bytes | Fault, charset: str | None) -> xmltree.Element:
    if isinstance(body, Fault):
        raise body
    try:
        request = envelope.unwrap(xmltree.parse_message(body, charset))
    except InputError as error:
        raise Fault(excerpt(str(error))) from None
    tag = str(request.tag)
    if not (tag.startswith("{urn:oasis:names:tc:SAML:") and tag.endswith(_REQUESTS)):
        raise Fault("the Body does not hold a SAML request")
    return request


class AttributeService(spyne.Service):  # type: ignore[misc]
    @spyne.rpc(  # type: ignore[untyped-decorator]
        spyne.AnyXml,
        _returns=spyne.AnyXml,
        _body_style="bare",
        _in_message_name="AttributeQuery",
        _out_message_name="Response",
    )
    def AttributeQuery(ctx: Any, request: xmltree.Element) -> None:
        try:
            ctx.out_string = [envelope.wrap(ctx.udc.authority.answer(request, ctx.udc.peer))]
        except Fault as fault:
            raise ctx.udc.fail(fault) from None


class _Context(spyne.MethodContext):  # type: ignore[misc]
    # The stock class checks each of some fifty assignments for a typing mistake.
    __setattr__ = object.__setattr__

    def fire_event(self, *_: object) -> None:
        """Nothing listens."""


class _Transport(ServerBase):  # type: ignore[misc]
    transport = "http://schemas.xmlsoap.org/soap/http"


_application = spyne.Application(
    [AttributeService],
    tns=PROTOCOL,
    name="AttributeAuthority",
    in_protocol=_SamlOverSoap(),
    out_protocol=_SamlOverSoap(),
)
_transport = _Transport(_application)


def exchange(
    authority: Authority, body: bytes | Fault, charset: str | None, peer: Peer
) -> tuple[int, bytes]:
    """The HTTP status and the SOAP reply to a body, or to the reason why none was read."""
    # The context is never closed: all that would do is run a full garbage collection.
    ctx = _Context(_transport, _Context.SERVER)
    ctx.udc = call = _Call(authority, peer)
    ctx.in_string = body
    [ctx] = _transport.generate_contexts(ctx, charset)
    if ctx.in_error is None:
        _transport.get_in_object(ctx)
        _transport.get_out_object(ctx)
    _transport.get_out_string(ctx)
    status = 500 if ctx.out_error is not None and call.http_status == 200 else call.http_status
    reply = b"".join(ctx.out_string)
    # Its parts point back at it, and would keep the request until the collector came by.
    vars(ctx).clear()
    return status, reply


def wsdl(url: str) -> bytes:
    document = Wsdl11(_application.interface)
    document.build_interface_document(url)
    root = xmltree.parse(document.get_interface_document())
    for operation in root.iter("{http://schemas.xmlsoap.org/wsdl/soap/}operation"):
        operation.set("soapAction", SOAP_ACTION)
    for element in list(root.iter("{http://www.w3.org/2001/XMLSchema}element")):
        del element.attrib["type"]
        element.append(xmltree.parse(_MESSAGE_TYPE))
    return xmltree.serialise(root)
