"""Whether the server will be let in: to its own files, and to servers that want its certificate."""

import os
import pwd
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from aa.check.findings import CERTIFICATE_NOTICE, FAULT, NOTE, Finding, expiry
from aa.pki.certificate import parse_certificate
from aa.pki.paths.trust_files import trust_files
from aa.pki.tokens.uri import TokenUri
from aa.requesters.files import metadata_files
from aa.site.site import Site


def check_access(site: Site, now: datetime) -> Iterator[Finding]:
    yield from _client_certificates(site, now)
    if os.geteuid() == 0:
        yield from _as_the_servers_user(site)


def _client_certificates(site: Site, now: datetime) -> Iterator[Finding]:
    for table in (site.config.directory, site.config.store):
        if credential := table.credential():
            end = parse_certificate(credential.der_chain[0]).not_after
            yield from expiry(f"{table.certificate}: it", end, now, CERTIFICATE_NOTICE, FAULT)


def _as_the_servers_user(site: Site) -> Iterator[Finding]:
    """Root can read anything. The server's user is taken to be the owner of state/."""
    uid = site.state_folder.stat().st_uid if site.state_folder.exists() else 0
    if uid == 0:
        return
    read, written = _read(site), _written(site)
    try:
        user = pwd.getpwuid(uid)
        with _real_user(user):
            unreadable = [path for path, mode in read.items() if not os.access(path, mode)]
            unwritable = [path for path, mode in written.items() if not os.access(path, mode)]
    except (KeyError, OSError):
        problem = f"cannot tell what its owner, user {uid}, may read"
        yield NOTE, f"{site.state_folder}: {problem}; run `aa check` as that user"
        return
    who = f"{user.pw_name}, who owns state/ and so runs the server,"
    for path in _outermost(unreadable):
        remedy = f"give it to that user's group (chgrp {user.pw_gid}), and chmod g+rX it"
        yield FAULT, f"{path}: {who} cannot read it; {remedy}"
    for path in _outermost(unwritable):
        # A file that the running server has just removed is no fault.
        if path.exists():
            yield FAULT, f"{path}: {who} cannot write to it; chown -R {user.pw_name} it"


@contextmanager
def _real_user(user: pwd.struct_passwd) -> Iterator[None]:
    """access(2) answers for the real user, ACLs included. The effective user stays root."""
    with ExitStack() as undo:
        groups, gid, uid = os.getgroups(), os.getgid(), os.getuid()
        os.setgroups(os.getgrouplist(user.pw_name, user.pw_gid))
        undo.callback(os.setgroups, groups)
        os.setresgid(user.pw_gid, -1, -1)
        undo.callback(os.setresgid, gid, -1, -1)
        os.setresuid(user.pw_uid, -1, -1)
        undo.callback(os.setresuid, uid, -1, -1)
        yield


def _read(site: Site) -> dict[Path, int]:
    config, metadata = site.config, site.folder / "metadata"
    named = set(paths_in(config)) - {config.audit.file}
    if config.directory.url:
        named.discard(config.directory.ldif)
    files = [
        *(site.folder / name for name in ("aa.toml", "policy.toml")),
        metadata,
        *metadata_files(metadata),
        *trust_files(config.trust.folder, crl_urls=config.trust.fetch_crls),
        *sorted(named),
    ]
    needs = _needs(files, os.R_OK)
    # A folder that cannot be entered is the cause, and the files in it are not.
    return {folder: os.X_OK for path in needs for folder in path.parents} | needs


def _written(site: Site) -> dict[Path, int]:
    audit = site.config.audit.file
    # The server never opens a rotated audit log.
    kept = (path for path in site.state_folder.rglob("*") if not path.name.startswith(audit.stem))
    log = audit if audit.exists() else audit.parent
    return _needs([log], os.W_OK) | _needs([site.state_folder, *kept], os.R_OK | os.W_OK)


def _needs(paths: list[Path], mode: int) -> dict[Path, int]:
    existing = (path.absolute() for path in paths if path.exists())
    return {path: mode | os.X_OK if path.is_dir() else mode for path in existing}


def paths_in(value: object) -> Iterator[Path]:
    """Every file and folder that aa.toml names, whatever the key."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, TokenUri):
        yield from paths_in(value.pin_file)
    elif isinstance(value, BaseModel):
        yield from paths_in(getattr(value, "sqlite_file", None))
        yield from paths_in([item for _, item in value])
    elif isinstance(value, dict):
        yield from paths_in(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from paths_in(item)


def _outermost(paths: list[Path]) -> list[Path]:
    listed = set(paths)
    return [path for path in paths if listed.isdisjoint(path.parents)]
