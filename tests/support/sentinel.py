"""A real Redis primary and its replica, watched by three sentinels."""

from contextlib import ExitStack

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support import pki
from tests.support.tools import Daemon, eventually, free_port, tool

GROUP, PASSWORD = "Replays", "test-secret"


class RedisGroup(ExitStack):
    """Every server demands TLS, a client certificate and the password."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        folder.mkdir()
        ca = pki.ca("CN=Redis CA", extensions=pki.STRICT_CA)
        extensions = [pki.address("127.0.0.1"), pki.STRICTLY_ISSUED]
        self._ca_file = pki.files(ca)[0]
        self._certificate, self._key = pki.files(pki.issue("CN=redis", ca, extensions=extensions))
        self._password_file = folder / "password"
        self._password_file.write_text(PASSWORD)
        self._password_file.chmod(0o600)

    def __enter__(self):
        with ExitStack() as self._started:
            data = f'save ""\nmasterauth {PASSWORD}\nrepl-diskless-sync-delay 0\n'
            self.primary = self._start(data)
            self.replica = self._start(f"{data}replicaof 127.0.0.1 {self.primary.port}\n")
            eventually(lambda: self.ask(self.replica, "INFO")["master_link_status"] == "up")
            watch = (
                f"sentinel monitor {GROUP} 127.0.0.1 {self.primary.port} 2\n"
                f"sentinel auth-pass {GROUP} {PASSWORD}\n"
                f"sentinel down-after-milliseconds {GROUP} 2000\n"
                f"sentinel failover-timeout {GROUP} 4000\n"
            )
            self.sentinels = [self._start(watch, "--sentinel") for _ in range(3)]
            eventually(lambda: all(map(self._knows_the_others, self.sentinels)))
            self.push(self._started.pop_all())
        return self

    def _start(self, lines, *options):
        port = free_port()
        folder = self._folder / str(port)
        folder.mkdir()
        (folder / "redis.conf").write_text(
            f"bind 127.0.0.1\nport 0\ntls-port {port}\ntls-replication yes\ndir {folder}\n"
            f"tls-cert-file {self._certificate}\ntls-key-file {self._key}\n"
            f"tls-ca-cert-file {self._ca_file}\nrequirepass {PASSWORD}\n{lines}"
        )
        command = [tool("redis-server"), folder / "redis.conf", *options]
        server = Daemon(command, port, folder / "log").start()
        self._started.callback(server.kill)
        return server

    def _client(self, server):
        files = {"ssl_certfile": self._certificate, "ssl_keyfile": self._key}
        options = {"ssl": True, "ssl_ca_certs": self._ca_file, "retry": Retry(NoBackoff(), 0)}
        return Redis("127.0.0.1", server.port, password=PASSWORD, **files, **options)

    def ask(self, server, *words):
        with self._client(server) as client:
            return client.execute_command(*words)

    def _view(self, sentinel):
        with self._client(sentinel) as client:
            return client.sentinel_masters()[GROUP]

    def _knows_the_others(self, sentinel):
        view = self._view(sentinel)
        return (view["num-slaves"], view["num-other-sentinels"]) == (1, 2)

    def names(self, sentinel):
        """The port of the server that it takes for the primary."""
        return self._view(sentinel)["port"]

    def replicate(self):
        """Return once the replica has all that the primary has now."""
        with self._client(self.primary) as client:
            client.incr("marker")
            assert client.wait(1, 10_000) == 1

    def settings(self, *, sentinels=True, group=GROUP):
        addresses = [f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels]
        where = (
            f'url = "rediss://{group}/2"\nsentinels = {addresses}'
            if sentinels
            else f'url = "rediss://127.0.0.1:{self.primary.port}/2"'
        )
        return (
            f'[store]\n{where}\npassword_file = "{self._password_file}"\n'
            f'ca_file = "{self._ca_file}"\n'
            f'certificate = "{self._certificate}"\nkey = "{self._key}"\n'
        )
