"""Which Redis server is the primary, by the word of most of its sentinels."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from aa.base.circuit_breaker import ServerFailure
from aa.pki.client_tls import turned_away
from aa.state.settings import StoreSettings, host_and_port


class Sentinels:
    """They are asked before every count, and a majority must agree.

    A former primary that returns takes itself for the primary for some seconds, and so does a
    sentinel that was away with it. It has missed queries, so it would accept their replays.
    redis-py's own pool would keep its connections to it, and believe the first sentinel to answer.
    """

    def __init__(self, settings: StoreSettings, new_pool: Callable[..., Any]) -> None:
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        self._settings = settings
        self._errors = (redis.RedisError, OSError)
        self._clients: dict[str, Any] = {}
        for address in settings.sentinels:
            host, port = host_and_port(address)
            # A firewall may have dropped an idle connection. Asking twice changes nothing.
            again = Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
            options = {"connection_pool": new_pool(host=host, port=port, db=0, retry=again)}
            self._clients[address] = redis.Sentinel([(host, port)], sentinel_kwargs=options)
        self._order = list(self._clients)

    def primary(self) -> tuple[str, int]:
        votes: Counter[tuple[str, int]] = Counter()
        heard = []
        for address in self._order:
            try:
                named = self._ask(address)
            except ServerFailure as failure:
                heard.append(f"{address}: {failure}")
                # Ask it last from now on, so that a silent one delays only this query.
                self._order = [*(other for other in self._order if other != address), address]
                continue
            heard.append(f"{address} names {named[0]}:{named[1]}")
            votes[named] += 1
            if votes[named] > len(self._clients) / 2:
                return named
        raise ServerFailure(f"no majority of the sentinels names a primary ({'; '.join(heard)})")

    def problems(self) -> Iterator[str]:
        for address in self._clients:
            try:
                self._ask(address)
            except ServerFailure as failure:
                yield f"{address}: {failure}"

    def _ask(self, address: str) -> tuple[str, int]:
        """Not by `discover_master`, whose error can print the password among the options."""
        client, settings = self._clients[address], self._settings
        try:
            state = client.sentinels[0].sentinel_masters().get(settings.group)
        except self._errors as error:
            cause = turned_away(error, has_certificate=settings.certificate is not None)
            raise ServerFailure(cause if cause and settings.uses_tls else error) from None
        if state is None:
            raise ServerFailure(f"it monitors no group named {settings.group}")
        if not client.check_master_state(state, settings.group):
            raise ServerFailure("it takes the primary to be down")
        return state["ip"], state["port"]
