"""The replay store that several nodes share: Redis."""

from pathlib import Path
from urllib.parse import urlsplit

from aa.base.circuit_breaker import Breaker, ServerFailure
from aa.base.errors import InputError
from aa.state.errors import StateError

_TIMEOUT = 1.0


class SharedStore:
    def __init__(
        self, url: str, password: str | None, ca_file: Path | None, authority: str
    ) -> None:
        try:
            import redis
            from redis.backoff import NoBackoff
            from redis.retry import Retry
        except ImportError:
            raise InputError("store.url needs the redis extra: pip install '.[redis]'") from None
        tls = {"ssl_check_hostname": True, "ssl_ca_certs": ca_file and str(ca_file)}
        self._redis = redis.Redis.from_url(
            url,
            password=password,
            socket_timeout=_TIMEOUT,
            socket_connect_timeout=_TIMEOUT,
            # A second attempt could count a query twice, and so take it for a replay.
            retry=Retry(NoBackoff(), 0),
            **(tls if urlsplit(url).scheme == "rediss" else {}),
        )
        self._errors = (redis.RedisError, OSError)
        self._prefix = f"aa:1:{authority}:"
        self._breaker = Breaker(url, _TIMEOUT)

    def count(self, key: bytes, now: int, expires: int) -> int:
        try:
            return self._breaker.call(lambda: self._increment(key.hex(), max(expires - now, 1)))
        except ServerFailure as failure:
            raise StateError(f"the replay store is down: {failure}") from None

    def _increment(self, key: str, seconds: int) -> int:
        name = self._prefix + key
        try:
            transaction = self._redis.pipeline(transaction=True)
            transaction.incr(name)
            transaction.expire(name, seconds)
            return int(transaction.execute()[0])
        except self._errors as error:
            raise ServerFailure(error) from None
