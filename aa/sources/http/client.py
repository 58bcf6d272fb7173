"""GET requests for JSON from one web service, with its authentication."""

import base64
import json
import os
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlencode

import urllib3
from urllib3.exceptions import HTTPError

from aa.base.circuit_breaker import ServerFailure
from aa.base.errors import InputError
from aa.base.files import read_secret
from aa.base.http import TooLarge, read_reply
from aa.base.proxies import manager_for
from aa.sources.rows import SourceError
from aa.sources.settings import OAuthSettings, ServerSettings

MAX_REPLY_BYTES = 16 * 1024 * 1024

_KEPT_CONNECTIONS = 16
_ACCEPT = {"Accept": "application/scim+json, application/json", "Accept-Encoding": "gzip"}


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    # None unless the status is 200.
    document: Any


class WebService:
    def __init__(self, settings: ServerSettings) -> None:
        self._seconds, self._oauth = settings.timeout_seconds, settings.oauth
        self._tls = settings.tls.tls_context()
        self._lock = threading.Lock()
        # By process and by host. Two processes on one connection would read each other's answers.
        self._managers: dict[tuple[int, str], urllib3.PoolManager] = {}
        self._authorization: str | None = None
        self._renew_at = 0.0
        if settings.token_file:
            self._authorization = _bearer(read_secret(settings.token_file).strip(), InputError)
        elif settings.user:
            self._authorization = _basic(settings.user, settings.password() or "")
        elif oauth := settings.oauth:
            secret = read_secret(oauth.secret_file).strip()
            # RFC 6749 2.3.1
            self._client_login = _basic(quote_plus(oauth.client_id), quote_plus(secret))

    def get(self, url: str) -> Reply:
        """A token that the server no longer takes is replaced, once."""
        is_new = False
        while True:
            if self._oauth and time.monotonic() >= self._renew_at:
                self._fetch_token(self._oauth)
                is_new = True
            login = {"Authorization": self._authorization} if self._authorization else {}
            reply = self._send(url, login)
            if reply.status != 401 or not self._oauth or is_new:
                return reply
            self._renew_at = 0

    def _fetch_token(self, oauth: OAuthSettings) -> None:
        form = {"grant_type": "client_credentials"} | (
            {"scope": oauth.scope} if oauth.scope else {}
        )
        headers = {
            "Authorization": self._client_login,
            "Content-Type": "application/x-www-form-urlencoded",
        }
        reply = self._send(oauth.token_url, headers, urlencode(form))
        if not isinstance(reply.document, dict):
            raise ServerFailure(f"token_url answered HTTP {reply.status}, and no token", down=False)
        self._authorization = _bearer(reply.document.get("access_token"), SourceError)
        lifetime = str(reply.document.get("expires_in"))
        self._renew_at = time.monotonic() + 0.9 * (int(lifetime) if lifetime.isdecimal() else 300)

    def _send(self, url: str, headers: dict[str, str], form: str | None = None) -> Reply:
        """The pool's connections may have died while idle, so a failure gets one new connection."""
        manager = self._manager(url)
        was_used = len(manager.pools) > 0
        while True:
            try:
                return self._exchange(manager, url, headers, form)
            except TooLarge as error:
                raise SourceError(str(error)) from None
            except (HTTPError, OSError) as error:
                manager.clear()
                if not was_used:
                    raise ServerFailure(_cause(error)) from None
                was_used = False

    def _exchange(
        self, manager: urllib3.PoolManager, url: str, headers: dict[str, str], form: str | None
    ) -> Reply:
        deadline = time.monotonic() + self._seconds
        reply = manager.request(
            "POST" if form else "GET",
            url,
            body=form,
            headers=_ACCEPT | headers,
            preload_content=False,
            # A redirect's target would get our token.
            redirect=False,
            retries=False,
            timeout=self._seconds,
        )
        try:
            body = read_reply(reply, MAX_REPLY_BYTES, deadline)
        except BaseException:
            reply.close()
            raise
        finally:
            reply.release_conn()
        return Reply(reply.status, reply.headers, _parsed(body) if reply.status == 200 else None)

    def _manager(self, url: str) -> urllib3.PoolManager:
        key = os.getpid(), "/".join(url.split("/", 3)[:3])
        with self._lock:
            if key not in self._managers:
                tls = {"ssl_context": self._tls} if url.startswith("https") else {}
                try:
                    self._managers[key] = manager_for(url, maxsize=_KEPT_CONNECTIONS, **tls)
                except InputError as error:
                    raise SourceError(str(error)) from None
            return self._managers[key]


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise SourceError("its answer is not JSON, or is cut short") from None


def _bearer(token: object, error: type[Exception]) -> str:
    if not isinstance(token, str) or not token or not all("!" <= c <= "~" for c in token):
        raise error("the bearer token must be one word of ASCII")
    return f"Bearer {token}"


def _basic(user: str, password: str) -> str:
    return f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"


def _cause(error: BaseException) -> str:
    """urllib3's own text has the URL, and so the person's value."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    said = getattr(error, "verify_message", None) or getattr(error, "strerror", None)
    if said is None and isinstance(error, TimeoutError):
        said = "timed out"
    return f"no whole answer: {said or type(error).__name__}"
