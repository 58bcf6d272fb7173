"""The master process: gunicorn's arbiter, which also follows the site and refreshes feeds and CRLs.

It keeps the last good state, so that a worker forked at any moment starts from that.
"""

import logging
import math
import os
import resource
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter

from aa.base.errors import InputError
from aa.base.files import naming
from aa.base.times import system_clock
from aa.check.site import unwritable_state
from aa.check.tls import host_mismatch
from aa.check.trust import trust_left_out
from aa.pki.keys import key_in
from aa.pki.paths.large_files import forget_others
from aa.pki.paths.trust_files import trust_files
from aa.server.connection import MAX_CONNECTIONS
from aa.server.index_tasks import IndexTask, remove_unused_indexes
from aa.server.metrics import Metrics
from aa.server.node import Node, prepare_state
from aa.server.refresh_tasks import crl_tasks, feed_tasks
from aa.server.refresher import Refresher
from aa.server.routes import Routes
from aa.server.worker import SHUTDOWN_SECONDS, STOP_SIGNALS, Worker
from aa.site.site import Keys, Site

log = logging.getLogger(__name__)

# A small directory is indexed by then. With a large one, /readyz tells when it is.
FIRST_PASS_SECONDS = 1.5


def serve(folder: Path, workers: int) -> None:
    """Run until SIGTERM or SIGINT."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    refresher, master = Refresher(), os.getpid()
    try:
        _Master(_Application(_first_site(folder, refresher), workers), refresher).run()
    finally:
        if os.getpid() == master:  # A worker leaves through here too.
            refresher.stop()


def _load(folder: Path) -> Site:
    site = Site(folder, serving=True)
    prepare_state(site, system_clock())
    if problems := list(unwritable_state(site)):
        raise InputError(problems[0])
    forget_others(trust_files(site.config.trust.folder), site.trust_cache)
    _report_left_out(site)
    _report_trust(site)
    _report_host(site)
    return site


def _first_site(folder: Path, refresher: Refresher) -> Site:
    """Waits for the feeds and CRLs that have no copy, since queries need them."""
    site = _load(folder)
    missing = [(feed, copy) for feed, copy in site.requesters.aggregates if copy.value is None]
    downloads = [*feed_tasks(f for f, _ in missing), *crl_tasks(site.trust, only_missing=True)]
    indexing = IndexTask(site.directory)
    remove_unused_indexes(site.state_folder / "directory", [indexing])
    passes, deadline = indexing.tasks(), time.monotonic() + FIRST_PASS_SECONDS
    refresher.force([*downloads, *passes])
    while refresher.is_busy_with(downloads if time.monotonic() > deadline else downloads + passes):
        refresher.tick(task._replace(due=math.inf) for task in downloads + passes)
        time.sleep(0.02)
    for _, copy in missing * 2:  # A change is taken once it has been seen twice.
        copy.refresh()
    return site


def _report_left_out(site: Site) -> None:
    for problem in site.requesters.files.value.problems:
        log.warning("left out: %s", problem)


def _report_trust(site: Site) -> None:
    for problem in trust_left_out(site):
        log.warning("%s", problem)


def _report_host(site: Site) -> None:
    if problem := host_mismatch(site):
        log.warning("%s", problem)


def _report_new_tls_key(before: Keys, site: Site) -> None:
    """A key that was listed before has had its turn in our metadata, as in a rollover."""
    known = {key_in(credential.der_chain[0]) for credential in before.tls}
    if key_in(site.keys.tls[0].der_chain[0]) not in known:
        log.warning(
            "%s has a new key; requesters that pin the old one cannot connect until they have "
            "fetched our metadata again. Renew with the same key, or roll it over in stages",
            site.config.keys.tls[0].certificate,
        )


def _listen(host: str, port: int) -> socket.socket:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * MAX_CONNECTIONS), hard))
    with naming(f"cannot listen on {host or '*'}:{port}"):
        if not host and socket.has_dualstack_ipv6():
            return socket.create_server(("", port), family=socket.AF_INET6, dualstack_ipv6=True)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, site: Site, workers: int) -> None:
        listener = _listen(*site.config.listen)
        self.node = Node(site, Metrics(workers))
        self._settings = {
            "bind": f"fd://{listener.detach()}",
            "workers": workers,
            "worker_class": Worker,
            "loglevel": "warning",
            "control_socket_disable": True,
        }
        super().__init__()
        log.info("serving %s with %d worker(s)", site.config.url, workers)

    def load_config(self) -> None:
        for key, value in self._settings.items():
            self.cfg.set(key, value)

    def load(self) -> Routes:
        return Routes(self.node)


class _Master(Arbiter):  # type: ignore[misc]
    def __init__(self, application: _Application, refresher: Refresher) -> None:
        super().__init__(application)
        self._node = application.node
        self._rows: dict[int, int] = {}
        self._refresher, refresher.in_child = refresher, self._close_listeners
        # The new indexes that a reload is waiting for, and the last failure to build them.
        self._awaited: IndexTask | None = None
        self._reported: str | None = None
        self._followed_at = time.monotonic()

    def spawn_worker(self) -> int:
        # The heartbeat is a file without a name. In memory, a stalled disk cannot delay it.
        # On a read-only system there may be no other place than state/.
        places = ("/dev/shm", str(self._node.site.state_folder))
        self.cfg.set("worker_tmp_dir", next((p for p in places if os.access(p, os.W_OK)), None))
        self._rows = {pid: row for pid, row in self._rows.items() if pid in self.WORKERS}
        row = self._node.metrics.choose_row(set(self._rows.values()))
        # Until a worker has its own handlers, ours would swallow its signal to stop.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            pid: int = super().spawn_worker()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._rows[pid] = row
        return pid

    def manage_workers(self) -> None:
        """gunicorn calls this every second, and after each signal."""
        super().manage_workers()
        if time.monotonic() - self._followed_at > 0.5:
            try:
                self._follow()
                self._finish_reload()
                site = self._node.site
                tasks = [*feed_tasks(site.requesters.feeds), *crl_tasks(site.trust)]
                tasks += IndexTask(site.directory).tasks()
                self._refresher.tick(tasks + (self._awaited.tasks() if self._awaited else []))
            except Exception:
                log.exception("cannot follow the site's files")
            self._followed_at = time.monotonic()

    def handle_hup(self) -> None:
        self._reload(is_new_request=True)

    def _finish_reload(self) -> None:
        awaited = self._awaited
        if not awaited or self._refresher.is_busy_with(awaited.tasks()):
            return
        problem = awaited.why_unusable() if awaited.has_run() else "the index was not built"
        if problem is None:
            # The workers will read the files as they are now, so the master does too.
            self._reload(is_new_request=False)
        elif problem != self._reported:
            self._reported = problem
            self._not_taken(problem)

    def _reload(self, *, is_new_request: bool) -> None:
        self._awaited = self._reported = None
        try:
            site = _load(self._node.site.folder)
        except Exception as error:  # gunicorn would stop the server.
            self._not_taken(error if isinstance(error, InputError) else repr(error))
            return
        in_use = self._node.site.directory
        new = IndexTask(site.directory, in_use)
        if new.tasks() and (is_new_request or not new.has_run() or new.why_unusable()):
            kept = [new, IndexTask(in_use)]
            remove_unused_indexes(site.state_folder / "directory", kept)
            self._refresher.force(new.tasks())
            self._awaited = new
            log.info("the reload takes effect when its index is ready")
            return
        if site.config.listen != self._node.site.config.listen:
            log.warning("a new address to listen on takes a restart")
        _report_new_tls_key(self._node.site.keys, site)
        self._refresher.stop()
        aggregates = feed_tasks(feed for feed, _ in site.requesters.aggregates)
        self._refresher.force(
            [*aggregates, *crl_tasks(site.trust), *IndexTask(site.directory).tasks()]
        )
        self._node.publish(site)
        log.info("reloaded %s", site.folder)

    def handle_usr2(self) -> None:
        log.warning("SIGUSR2 is ignored; restart the server to upgrade it")

    def stop(self, graceful: bool = True) -> None:
        self._refresher.stop()
        drain = self._node.site.config.server.drain_seconds
        self.cfg.set("graceful_timeout", math.ceil(drain) + SHUTDOWN_SECONDS + 2)
        super().stop(graceful)

    def _follow(self) -> None:
        site = self._node.site
        trust, keys = site.trust, site.keys
        for watched in site.watched:
            changed = watched.refresh()
            for path in changed:
                if path in watched.problems:
                    self._not_taken(watched.problems[path])
                elif not path.is_relative_to(site.state_folder):
                    log.info("%s changed", path)
            if changed and watched is site.requesters.files:
                _report_left_out(site)
        if site.trust is not trust:
            _report_trust(site)
        if site.keys is not keys:
            _report_new_tls_key(keys, site)
            _report_host(site)

    def _not_taken(self, problem: object) -> None:
        log.error("%s; the last good state goes on serving", problem)
        self._node.metrics.reload_failed()

    def _close_listeners(self) -> None:
        for listener in self.LISTENERS:
            listener.close()
