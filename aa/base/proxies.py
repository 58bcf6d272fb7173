"""The proxy for an outgoing request, chosen from the environment by curl's rules."""

import base64
import ipaddress
import os
import ssl
from typing import Any
from urllib.parse import unquote_to_bytes

import urllib3
from urllib3.exceptions import HTTPError
from urllib3.util import Url, parse_url

from aa.base.addresses import is_loopback
from aa.base.errors import InputError
from aa.base.tls import client_context


def manager_for(url: str, **options: Any) -> urllib3.PoolManager:
    proxy = proxy_for(url)
    proxy_has_tls = proxy is not None and proxy.scheme == "https"
    if "ssl_context" not in options and (proxy_has_tls or parse_url(url).scheme == "https"):
        options["ssl_context"] = _web_context()
    if proxy is None:
        return urllib3.PoolManager(**options)
    if proxy_has_tls:
        options["proxy_ssl_context"] = _web_context()
    headers = {}
    if proxy.auth:
        user, _, password = proxy.auth.partition(":")
        secret = base64.b64encode(unquote_to_bytes(f"{user}:{password}"))
        headers["Proxy-Authorization"] = f"Basic {secret.decode()}"
    # Without the password, which urllib3 would put in its messages.
    address = Url(proxy.scheme, host=proxy.host, port=proxy.port).url
    return urllib3.ProxyManager(address, proxy_headers=headers, **options)


def _web_context() -> ssl.SSLContext:
    """In place of urllib3's own, whose flags depend on the version of Python."""
    context = client_context(system_cas=True)
    context.hostname_checks_common_name = False
    return context


def proxy_for(url: str) -> Url | None:
    target = parse_url(url)
    host = _bare(target.host)
    name = _first_set(f"{target.scheme}_proxy", "all_proxy")
    if name is None or _is_exempt(host):
        return None
    value = os.environ[name].strip()
    try:
        proxy = parse_url(value if "://" in value else f"http://{value}")
    except HTTPError:
        proxy = Url()
    # Another machine's loopback is not the one that was meant.
    if is_loopback(host) and not is_loopback(_bare(proxy.host)):
        return None
    if proxy.scheme not in ("http", "https") or not proxy.host:
        raise InputError(f"${name} must be [http[s]://][USER:PASSWORD@]HOST[:PORT]")
    return proxy if "://" in value else proxy._replace(port=proxy.port or 1080)


def _first_set(*names: str) -> str | None:
    spellings = (spelling for name in names for spelling in (name, name.upper()))
    return next((name for name in spellings if os.environ.get(name)), None)


def _bare(host: str | None) -> str:
    return (host or "").strip("[].").lower()


def _is_exempt(host: str) -> bool:
    name = _first_set("no_proxy")
    entries = os.environ[name].replace(",", " ").split() if name else []
    return entries == ["*"] or any(_covers(_bare(entry), host) for entry in entries)


def _covers(entry: str, host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f".{host}".endswith(f".{entry}")
    try:
        return address in ipaddress.ip_network(entry, strict=False)
    except ValueError:
        return False
