"""The one hardened XML parser, and safe ways to read and build its trees."""

import base64
import binascii
import re
import threading
from itertools import accumulate, islice
from typing import Any

from lxml import etree

from aa.base.charsets import as_utf8
from aa.base.errors import InputError, LimitError

Element = etree._Element

MAX_DEPTH = 32
MAX_WIDTH = 256

_TOO_DEEP = "boolean(" + "/*" * (MAX_DEPTH + 1) + ")"
_TOO_WIDE = f"boolean(//*/@*[{MAX_WIDTH + 1}])"
# Too short to hold that many.
_HARMLESS_BYTES = 5 * MAX_WIDTH
_FORBIDDEN = "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_NOT_XML = re.compile(f"[{_FORBIDDEN}]")
_SPECIAL_IN_TEXT = re.compile(f"[&<>\r{_FORBIDDEN}]")
_SPECIAL_IN_VALUE = re.compile(f'[&<"\t\n\r{_FORBIDDEN}]')
_REFERENCES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"} | {
    character: f"&#x{ord(character):X};" for character in "\t\n\r"
}
_LINE_ENDS = {end.encode(): b"&#x%X;" % ord(end) for end in "\x85\u2028\u2029"}
# In a comment, an instruction or CDATA, a reference would not be read as one.
_LINE_END_OR_LITERAL = re.compile(
    b"|".join([*_LINE_ENDS, rb"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[.*?]]>"]), re.DOTALL
)
# Stricter than XML, so that the parser cannot end a comment or instruction anywhere else.
_UP_TO_THE_ROOT = re.compile(rb"(?:\s++|<!--(?:-?[^-]++)*+-->|<\?[^<]*?\?>)*+<[^!?]")


class _LoadsNothing(etree.Resolver):
    def resolve(self, _url: str | None, _public_id: str | None, context: Any, /) -> Any:
        # After `resolve_empty` or an exception, lxml would go on to libxml2's own loader.
        return self.resolve_string(" ", context)


class _PerThread(threading.local):
    """lxml locks a parser while it works, so a large document would hold up other threads."""

    def __init__(self) -> None:
        # The flags are not enough: without collect_ids, libxml2 loads an external subset anyway.
        self.parser = etree.XMLParser(
            encoding="utf-8",
            resolve_entities=False,
            load_dtd=False,
            no_network=True,
            collect_ids=False,
        )
        self.parser.resolvers.add(_LoadsNothing())
        self.too_deep, self.too_wide = etree.XPath(_TOO_DEEP), etree.XPath(_TOO_WIDE)


_local = _PerThread()


def parser() -> "etree.XMLParser[Element]":
    return _local.parser


def parse(data: bytes, charset: str | None = None) -> Element:
    """Parse a document from outside. `charset` is what its transport said, if anything."""
    data = as_utf8(data, charset)
    # Inside the root, those characters are either text or not well-formed.
    if b"<!DOCTYPE" in data and not _UP_TO_THE_ROOT.match(data):
        raise InputError("a DOCTYPE is not allowed")
    try:
        root = etree.fromstring(data, _local.parser)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" not in error.msg:
            raise InputError(f"not well-formed XML: {error.msg}") from None
    else:
        few_nodes = next(islice(root.iter(), MAX_DEPTH, None), None) is None
        if few_nodes or not _local.too_deep(root):
            return root
    raise LimitError(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")


def parse_message(data: bytes, charset: str | None = None) -> Element:
    """Parse what anyone may send. libxml2 takes quadratic time over a wide element."""
    root = parse(data, charset)
    if len(data) > _HARMLESS_BYTES and (_local.too_wide(root) or most_namespaces(root) > MAX_WIDTH):
        raise LimitError(f"an element is past the limit of {MAX_WIDTH} attributes or namespaces")
    return root


def most_namespaces(root: Element) -> int:
    """The most declarations that any element and its ancestors have between them."""
    events = etree.iterwalk(root, events=("start-ns", "end-ns"))
    return max(accumulate(1 if event == "start-ns" else -1 for event, _ in events), default=0)


def parse_within(fragment: bytes, context: Element) -> Element:
    """Parse one element that may use the namespace prefixes of the place where it belongs."""
    start = serialise(etree.Element("context", nsmap=context.nsmap)).removesuffix(b"/>")
    declared = fragment.lstrip().startswith(b"<?xml ")
    content = fragment.partition(b"?>")[2] if declared else fragment
    holder = parse(start + b">" + content + b"</context>")
    if (
        len(holder) != 1
        or not children(holder)
        or f"{holder.text or ''}{holder[0].tail or ''}".strip()
    ):
        raise InputError("expected exactly one element")
    return holder[0]


def template(xml: str | bytes) -> Element:
    """Parse XML that we wrote ourselves."""
    return etree.fromstring(xml, _local.parser)


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    child = etree.SubElement(parent, tag, attributes)
    if text is not None:
        child.text = text
    return child


def serialise(element: Element) -> bytes:
    return guard_line_ends(etree.tostring(element, encoding="UTF-8", with_tail=False))


def guard_line_ends(xml: bytes) -> bytes:
    """The same XML, with Unicode's line ends as references. Do this after signing.

    Some parsers turn the bare characters into line feeds, as in XML 1.1, which breaks a signature.
    """
    if xml.isascii():
        return xml
    return _LINE_END_OR_LITERAL.sub(lambda match: _LINE_ENDS.get(match[0], match[0]), xml)


def can_carry(text: str) -> bool:
    return not _NOT_XML.search(text)


def escape(text: str) -> str:
    """Text as canonical XML writes it. ValueError if XML cannot carry it."""
    return _SPECIAL_IN_TEXT.sub(_reference, text)


def quote(value: str) -> str:
    """An attribute's value, with its quotes, as canonical XML writes it."""
    return f'"{_SPECIAL_IN_VALUE.sub(_reference, value)}"'


def _reference(match: re.Match[str]) -> str:
    if match[0] not in _REFERENCES:
        raise ValueError("a character that XML cannot carry")
    return _REFERENCES[match[0]]


def local_name(tag: object) -> str:
    return str(tag).rpartition("}")[2]


def children(element: Element) -> list[Element]:
    """The child elements, without comments and processing instructions."""
    return [child for child in element if isinstance(child.tag, str)]


def optional(parent: Element, tag: str) -> Element | None:
    found = list(parent.iterchildren(tag))
    if len(found) > 1:
        raise InputError(f"{local_name(parent.tag)} has more than one {local_name(tag)}")
    return found[0] if found else None


def one(parent: Element, tag: str) -> Element:
    child = optional(parent, tag)
    if child is None:
        raise InputError(f"{local_name(parent.tag)} has no {local_name(tag)}")
    return child


def text_of(element: Element) -> str:
    """All of an element's text: a comment in the middle does not cut it short."""
    return str(element.xpath("string()")) if len(element) else element.text or ""


def base64_of(element: Element) -> bytes:
    try:
        return base64.b64decode("".join(text_of(element).split()), validate=True)
    except ValueError:
        raise InputError(f"{local_name(element.tag)} is not base64") from None


def to_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()
