"""The two pages for people: `/`, and the principal's own."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING
from urllib.parse import parse_qs, quote

from markupsafe import Markup

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.authority.metadata import published_certificates
from aa.authority.page.download import can_download, own_assertion
from aa.authority.page.outcomes import Outcome
from aa.base.text import printable
from aa.pki.names.dn import DistinguishedName
from aa.saml.status import Fault, TooMany
from aa.server.attribute_words import CLASS_WORDS, WORDS
from aa.server.http import NO_CACHE, Reply
from aa.site.config import Config
from aa.site.site import Site

if TYPE_CHECKING:
    import jinja2

_SEARCH_CHARACTERS = 200
_HTML = b"text/html; charset=utf-8"
_STYLE = (files("aa.server") / "templates" / "style.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest())
_HEADERS = (
    *NO_CACHE,
    (
        b"content-security-policy",
        b"default-src 'none'; style-src 'sha256-%s'; form-action 'self'; base-uri 'none'; "
        b"frame-ancestors 'none'" % _STYLE_HASH,
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cross-origin-resource-policy", b"same-origin"),
    # A site that opened the page could otherwise time its searches.
    (b"cross-origin-opener-policy", b"same-origin"),
)
_ATTACHMENT = (b"content-disposition", b'attachment; filename="assertion.xml"')
_STATUSES = {Outcome.REGISTERED: 200, Outcome.TOO_MANY: 429, Outcome.TRY_LATER: 503}


def _copyable(name: DistinguishedName) -> str:
    """Invisible characters in hex (RFC 4514 2.4), so that a copy is still the same DN."""
    return "".join(
        c if c.isprintable() else "".join(f"\\{byte:02X}" for byte in c.encode()) for c in str(name)
    )


@cache
def _templates() -> "jinja2.Environment":
    """Loaded for the first visitor, since most servers never have one."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("aa.server"),
        autoescape=True,
        # Escaping leaves bidirectional controls, with which one name can pass for another.
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters["dn"] = _copyable
    templates.globals["words"] = WORDS
    templates.globals["class_words"] = CLASS_WORDS
    return templates


def home(site: Site) -> Reply:
    fingerprints = [
        (use, hashlib.sha256(der).digest().hex(" ").upper().split())
        for use, certificates in published_certificates(site.config, site.keys).items()
        for der in certificates
    ]
    return _page(200, "home.html", site.config, fingerprints=fingerprints)


def principal(authority: Authority, peer: Peer, query: bytes, refused: int | None = None) -> Reply:
    """`refused` is the HTTP status of a download that has just failed."""
    fields = parse_qs(query.decode(errors="replace"))
    search = fields.get("q", [""])[0].strip()[:_SEARCH_CHARACTERS]
    number = fields.get("page", [""])[0][:9]
    config = authority.site.config
    view = authority.view(peer, search, int(number) if number.isdecimal() else 1)
    return _page(
        refused or _STATUSES.get(view.outcome, 403),
        "principal.html",
        config,
        view=view,
        search=search,
        refused=refused,
        can_download=can_download(config),
        on_demand=any(feed.mdq for feed in config.feed),
    )


def download(authority: Authority, peer: Peer) -> Reply:
    try:
        assertion = own_assertion(authority, peer)
    except Fault as fault:
        return principal(authority, peer, b"", 429 if isinstance(fault, TooMany) else 403)
    if assertion is None:
        return principal(authority, peer, b"", 403)
    return Reply(200, b"application/samlassertion+xml", assertion, (*_HEADERS, _ATTACHMENT))


def _page(status: int, template: str, config: Config, **values: object) -> Reply:
    organization = config.metadata.organization
    everyone = config.metadata.contacts
    addresses = [
        (contact.name, contact.email.removeprefix("mailto:"))
        for contact in [c for c in everyone if c.type == "support"] or everyone
        if contact.type != "billing"
    ]
    html = (
        _templates()
        .get_template(template)
        .render(
            style=Markup(_STYLE),
            config=config,
            operator=organization and (organization.display_name or organization.name),
            contacts=[(name, email, quote(email, safe="@")) for name, email in addresses],
            **values,
        )
    )
    return Reply(status, _HTML, html.encode(), _HEADERS)
