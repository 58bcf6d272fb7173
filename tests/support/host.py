"""A machine for the manual's commands: this one, read-only, with its own /etc, /opt and /var.

Each command gets a mount namespace, so nothing outside the test's folder changes. Two things are
stood in for. The environment that runs the tests is mounted in /opt/aa, in place of `pip install`.
And no systemd runs: `Host` reads the installed unit and applies its user, folders, capabilities,
limits, read-only and hidden paths, system calls and address families. It does not apply the
unit's other Protect and Restrict settings, nor PrivateDevices and LockPersonality.
"""

import shlex
import shutil
import sys
import sysconfig
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

from tests.support.tools import ROOT, Daemon, free_port, listening, run, tool

_FROM_ETC = ("passwd", "group", "nsswitch.conf", "login.defs", "ld.so.cache", "ssl/openssl.cnf")
_MOUNTED = {"python": sys.base_prefix, "packages": sysconfig.get_path("purelib"), "source": ROOT}
_PYTHON = f"""#!/bin/sh
export LD_LIBRARY_PATH=/opt/aa/python/lib PYTHONPATH=/opt/aa/source:/opt/aa/packages
export PYTHONPYCACHEPREFIX=/opt/aa/bytecode
exec /opt/aa/python/bin/python{sysconfig.get_python_version()} -S "$@"
"""
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}


class Host:
    def __init__(self, folder, bytecode):
        """Hosts share the folder `bytecode`, so that the sources are compiled once."""
        if run(tool("unshare"), "-m", "true", check=False).returncode:
            pytest.skip("a mount namespace needs root")
        self.folder, self.port, self.service = folder, free_port(), None
        for name in ("etc/ssl", "etc/systemd/system", "var/lib", "var/tmp", "run", "opt/aa/bin"):
            (folder / name).mkdir(parents=True)
        for name in _FROM_ETC:
            shutil.copy(Path("/etc", name), folder / "etc" / name)
        (folder / "etc/hosts").write_text("127.0.0.1 localhost\n")
        for name in (*_MOUNTED, "bytecode"):
            (folder / "opt/aa" / name).mkdir()
        aa = '#!/bin/sh\nexec /opt/aa/bin/python -m aa "$@"\n'
        for name, script in (("python", _PYTHON), ("aa", aa)):
            (folder / "opt/aa/bin" / name).write_text(script)
            (folder / "opt/aa/bin" / name).chmod(0o755)
        self._bytecode = bytecode
        if not any(bytecode.iterdir()):
            bytecode.chmod(0o755)
            self.shell("umask 022\n/opt/aa/bin/python -c 'import aa.cli.check, aa.server.master'")

    def _command(self, script):
        lines = [
            *(f"mount --bind -o ro {v} {self.folder}/opt/aa/{k}" for k, v in _MOUNTED.items()),
            f"mount --bind {self._bytecode} {self.folder}/opt/aa/bytecode",
            f"cd {self.folder}",
            *(f"mount -n -c --rbind {name} /{name}" for name in ("opt", "run", "var", "etc")),
            "mount -o remount,bind,ro /",
            "cd /opt/aa/source",
            script,
        ]
        return ["unshare", "-m", "--propagation", "private", "sh", "-ec", "\n".join(lines)]

    def shell(self, script, check=True):
        """As root, with the strictest usual umask, and localhost for the manual's host name."""
        script = script.replace("aa.example.org:8443", f"localhost:{self.port}")
        script = script.replace("aa.example.org", "localhost")
        # `sh -e` would pass over a failure before an &&.
        steps = "".join(f"{line} || exit\n" for line in script.replace("\\\n", "").splitlines())
        head = 'umask 077\nsystemctl() { echo "systemctl $*"; }\n'
        done = run(*self._command(head + steps), check=check, env=_ENVIRONMENT)
        if "systemctl enable --now aa" in done.stdout:
            self.start()
        if "systemctl reload aa" in done.stdout:
            reload = self.unit["ExecReload"][0].replace("$MAINPID", str(self.service.process.pid))
            run("sh", "-c", reload.removeprefix("/bin/"))
        return done

    def as_root(self, command):
        assert not listening(self.port), "another process has taken the port"
        script = f"exec {command}"
        return Daemon(self._command(script), self.port, self.folder / "root.log", env=_ENVIRONMENT)

    @property
    def unit(self):
        settings = defaultdict(list)
        for line in (self.folder / "etc/systemd/system/aa.service").read_text().splitlines():
            if "=" in line and not line.startswith("#"):
                key, _, value = line.partition("=")
                settings[key].append(value)
        return dict(settings)

    def start(self):
        assert not listening(self.port), "another process has taken the port"
        unit = self.unit
        one = {key: values[-1] for key, values in unit.items()}
        applied = ("ProtectSystem", "ProtectHome", "PrivateTmp", "NoNewPrivileges")
        assert [one[key] for key in applied] == ["strict", "yes", "yes", "yes"]
        state, user = f"/var/lib/{one['StateDirectory']}", one["User"]
        ambient, bounding = (
            "-all" + "".join(f",+{name[4:].lower()}" for name in one[key].split())
            for key in ("AmbientCapabilities", "CapabilityBoundingSet")
        )
        calls = set()
        for value in unit["SystemCallFilter"]:
            named = {call for name in value.lstrip("~").split() for call in _calls(name)}
            calls = calls - named if value.startswith("~") else calls | named
        command = [
            *("prlimit", f"--nofile={one['LimitNOFILE']}", tool("setpriv"), "--no-new-privs"),
            *(f"--reuid={user}", f"--regid={user}", "--init-groups", f"--bounding-set={bounding}"),
            *(f"--inh-caps={ambient}", f"--ambient-caps={ambient}"),
            *("/opt/aa/bin/python", "-P", "/opt/aa/source/tests/support/seccomp.py"),
            *(",".join(calls), one["RestrictAddressFamilies"].replace(" ", ",")),
            *one["ExecStart"].split(),
        ]
        lines = [
            f"install -d -o {user} -g {user} -m {one['StateDirectoryMode']} {state}",
            *(line.removeprefix("+") for line in unit.get("ExecStartPre", ())),
            f"mount --bind {state} {state}",
            f"mount -t proc -o hidepid={one['ProtectProc']} proc /proc",
            *(f"mount -t tmpfs -o ro,mode=0 hidden {path}" for path in ("/root", "/home")),
            *(f"mount -t tmpfs private {path}" for path in ("/tmp", "/var/tmp")),
            *(f"mount -o remount,bind,ro {path}" for path in ("/etc", "/opt", "/var", "/run")),
            f"cd / && umask {one['UMask']}",
            f"exec {shlex.join(command)}",
        ]
        log = self.folder / "service.log"
        self.service = Daemon(self._command("\n".join(lines)), self.port, log, env=_ENVIRONMENT)
        self.service.start()


@cache
def _calls(name):
    if not name.startswith("@"):
        return {name}
    listing = run(tool("systemd-analyze"), "syscall-filter", name).stdout.splitlines()[1:]
    members = [line.strip() for line in listing if line.strip() and "#" not in line]
    return {call for member in members for call in _calls(member)}
