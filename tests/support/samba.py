"""A real Active Directory domain controller, Samba's, that serves only LDAP, on loopback."""

import json
import os
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.slapd import line
from tests.support.tools import Daemon, eventually, installed, run, tool

DOMAIN = "DC=example,DC=test"
ADMIN, PASSWORD = "Administrator@example.test", "Test.Passw0rd"


def _claim_address():
    """Samba's ports are fixed. The socket marks the address as taken while it is open."""
    for number in range(10, 250):
        try:
            return socket.create_server((f"127.0.0.{number}", 19999))
        except OSError:
            continue
    raise AssertionError("no free loopback address")


class Samba(Daemon):
    """Provisioning takes seconds, so use the `samba` fixture and an OU of your own."""

    def __init__(self, folder):
        if os.geteuid() != 0:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("Samba needs root")
        installed("/usr/share/samba/setup")
        self._claim = _claim_address()
        self.address = self._claim.getsockname()[0]
        self.url = f"ldap://{self.address}"
        self.password_file = folder / "password"
        self.password_file.touch(0o600)
        self.password_file.write_text(PASSWORD)
        config = folder / "etc" / "smb.conf"
        for name in ("etc", "run"):
            (folder / name).mkdir()
        config.touch()
        options = {
            "interfaces": f"{self.address}/8",
            "bind interfaces only": "yes",
            "server services": "ldap",
            "pid directory": folder / "run",
            "ncalrpc dir": folder / "run" / "ncalrpc",
            "log file": folder / "log",
        }
        run(
            *(tool("samba-tool"), "domain", "provision", "--quiet", "-s", config),
            *(f"--targetdir={folder}", "--server-role=dc", "--dns-backend=NONE"),
            *("--realm=EXAMPLE.TEST", "--domain=EXAMPLE", "--host-name=dc1"),
            *(f"--host-ip={self.address}", f"--adminpass={PASSWORD}"),
            *(f"--option={key}={value}" for key, value in options.items()),
        )
        command = [
            *(tool("samba"), "-s", config, "--foreground", "--no-process-group", "--model=single"),
            *("--option=ldap server require strong auth=no", "--option=tls enabled=no"),
        ]
        super().__init__(command, 389, folder / "samba.log", host=self.address)

    def start(self):
        super().start()
        eventually(lambda: self._ldap("ldapsearch", "-s", "base", check=False).returncode == 0)
        return self

    def __exit__(self, *_):
        with self._claim:
            self.stop()

    def settings(self, base, port=389):
        return (
            f'[directory]\nurl = "{self.url}:{port}"\nbase = {json.dumps(base)}\n'
            "timeout_seconds = 20\n"
            f'bind_dn = "{ADMIN}"\npassword_file = "{self.password_file}"\n'
        )

    def add(self, ldif):
        self._ldap("ldapadd", input=ldif)

    def modify(self, dn, attribute, value):
        change = f"changetype: modify\nreplace: {attribute}\n"
        self._ldap("ldapmodify", input=line("dn", dn) + change + line(attribute, value))

    def show(self, kind, name):
        """A user or group as Samba prints it, with its SID and GUID as text."""
        config = self.password_file.parent / "etc" / "smb.conf"
        shown = run(tool("samba-tool"), kind, "show", name, "-s", config).stdout
        return dict(row.split(": ", 1) for row in shown.splitlines() if ": " in row)

    def set_password(self, name, password):
        config = self.password_file.parent / "etc" / "smb.conf"
        command = ("user", "setpassword", name, f"--newpassword={password}", "-s", config)
        run(tool("samba-tool"), *command)

    def add_units(self, dns, sddl):
        """OUs with this security descriptor, which LDAP would take only in binary."""
        rest = f"objectClass: organizationalUnit\nnTSecurityDescriptor: {sddl}\n\n"
        script = (
            "import sys, samba.auth, samba.param, samba.samdb\n"
            "settings = samba.param.LoadParm()\n"
            "settings.load(sys.argv[1])\n"
            "database = samba.samdb.SamDB(session_info=samba.auth.system_session(), lp=settings)\n"
            "database.add_ldif(sys.stdin.read())\n"
        )
        config = self.password_file.parent / "etc" / "smb.conf"
        ldif = "".join(line("dn", dn) + rest for dn in dns)
        run("/usr/bin/python3", "-I", "-c", script, config, input=ldif)

    @contextmanager
    def copies(self, dn, count):
        """Copies of the account named CN=t0, as t1 and onwards, for the length of the block."""
        folder = self.password_file.parent / "private" / "sam.ldb.d"
        script = ("/usr/bin/python3", "-I", Path(__file__).with_name("samba_copies.py"))
        arguments = (folder / f"{DOMAIN.upper()}.ldb", dn, count)
        run(*script, "add", *arguments)
        try:
            yield
        finally:
            run(*script, "delete", *arguments)

    def _ldap(self, program, *arguments, **options):
        bind = ("-x", "-H", self.url, "-D", ADMIN, "-y", self.password_file)
        return run(tool(program), *bind, *arguments, **options)


def record(dn, kind, *pairs):
    return "".join(line(*pair) for pair in [("dn", dn), ("objectClass", kind), *pairs]) + "\n"
