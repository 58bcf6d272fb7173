"""The replay store that several nodes share: Redis."""

import ssl
from functools import cache, partial
from typing import Any

from aa.base import waiting
from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.base.errors import InputError
from aa.pki.client_tls import turned_away
from aa.state.errors import StateError
from aa.state.sentinels import Sentinels
from aa.state.settings import StoreSettings

_TIMEOUT = 1.0
# More than a worker has threads, so that the pool refuses none of them.
_CONNECTIONS = 1024
_CLUSTER = "it is a Redis Cluster that keeps keys on other nodes; name a single primary"


class SharedStore:
    def __init__(
        self, url: str, password: str | None, settings: StoreSettings, authority: str
    ) -> None:
        try:
            import redis
            from redis.backoff import NoBackoff
            from redis.retry import Retry
        except ImportError:
            raise InputError("store.url needs the redis extra: pip install '.[redis]'") from None
        secure = settings.uses_tls
        options = redis.connection.parse_url(url) | {  # type: ignore[no-untyped-call]
            "password": password,
            "socket_timeout": _TIMEOUT,
            "socket_connect_timeout": _TIMEOUT,
            "max_connections": _CONNECTIONS,
            "retry": Retry(NoBackoff(), 0),
            "connection_class": _secured(settings.tls_context()) if secure else redis.Connection,
        }

        def new_pool(**changes: object) -> Any:
            return redis.ConnectionPool(**options | changes)

        # One for each server that has been the primary, so no connection leads to a former one.
        self._pool_for = cache(new_pool)
        self.sentinels = Sentinels(settings, new_pool) if settings.sentinels else None
        self._errors = (redis.RedisError, OSError)
        self._cluster_errors = (redis.exceptions.AskError, redis.exceptions.ClusterDownError)
        self._prefix = f"aa:1:{authority}:"
        self._url = url
        self._tls = settings
        self._breaker: Breaker[ServerFailure] = Breaker()

    def count(self, key: bytes, now: int, expires: int) -> int:
        increment = partial(self._increment, key.hex(), max(expires - now, 1))
        try:
            return self._breaker.call(self._url, lambda: waiting.in_thread(increment), _TIMEOUT)
        except ServerFailure as failure:
            state = "is down" if failure.down else "cannot be used"
            raise StateError(f"the replay store {state}: {failure}") from None

    def _increment(self, key: str, seconds: int) -> int:
        try:
            pool = self._primary_pool()
            connection = self._connect(pool)
            try:
                return self._transact(pool, connection, self._prefix + key, seconds)
            except BaseException:
                connection.disconnect()
                raise
            finally:
                pool.release(connection)
        except self._cluster_errors:
            raise ServerFailure(_CLUSTER, down=False) from None
        except self._errors as error:
            raise ServerFailure(error) from None

    def _primary_pool(self) -> Any:
        if self.sentinels is None:
            return self._pool_for()
        host, port = self.sentinels.primary()
        return self._pool_for(host=host, port=port)

    def _connect(self, pool: Any) -> Any:
        """redis-py greets a new connection, so a refusal of our certificate shows here."""
        try:
            return pool.get_connection()
        except self._errors as error:
            cause = turned_away(error, has_certificate=self._tls.certificate is not None)
            if cause and self._tls.uses_tls:
                raise ServerFailure(cause, down=False) from None
            raise

    def _transact(self, pool: Any, connection: Any, name: str, seconds: int) -> int:
        """Nothing counts before EXEC, so all before it can be tried again.

        EXEC itself is sent once: a second could count a query twice, and so take it for a replay.
        """
        try:
            _queue(connection, name, seconds)
        except self._errors:
            # The connection was dropped, or leads to a former primary. So may the idle ones.
            connection.disconnect()
            pool.disconnect(inuse_connections=False)
            _queue(connection, name, seconds)
        connection.send_command("EXEC")
        count, expiring = connection.read_response()
        if not isinstance(count, int) or expiring != 1:
            raise ServerFailure(f"INCR gave {count}, and EXPIRE {expiring}", down=False)
        return count


def _secured(context: ssl.SSLContext) -> type:
    """redis-py's own TLS takes only PEM files, and trusts the system's CAs beside `ca_file`."""
    import redis

    class TlsConnection(redis.Connection):
        def _connect(self) -> ssl.SSLSocket:
            with super()._connect() as plain:  # type: ignore[no-untyped-call]
                return context.wrap_socket(plain, server_hostname=self.host)

    return TlsConnection


def _queue(connection: Any, name: str, seconds: int) -> None:
    commands = [("MULTI",), ("INCR", name), ("EXPIRE", name, seconds)]
    connection.send_packed_command(connection.pack_commands(commands))
    for _ in commands:
        connection.read_response()
