"""A real 389 Directory Server on loopback, with its memberOf plug-in on."""

import getpass
import re
import shutil

from tests.support.tools import Daemon, eventually, free_port, installed, run, tool

SUFFIX = "dc=example,dc=org"
ADMIN, PASSWORD = "cn=Directory Manager", "Test.Passw0rd"
_BACKEND = f"""
dn: cn=userRoot,cn=ldbm database,cn=plugins,cn=config
objectClass: extensibleObject
objectClass: nsBackendInstance
cn: userRoot
nsslapd-suffix: {SUFFIX}

dn: cn=dc\\3Dexample\\2Cdc\\3Dorg,cn=mapping tree,cn=config
objectClass: extensibleObject
objectClass: nsMappingTree
cn: {SUFFIX}
nsslapd-state: backend
nsslapd-backend: userRoot
"""


def _configuration(folder, port):
    values = {
        "schema_dir": folder / "schema",
        "db_dir": folder / "db",
        "db_home_dir": folder / "db",
        "db_lib": "bdb",
        "ldapi": folder / "ldapi",
        "fqdn": "localhost",
        "ds_user": getpass.getuser(),
        "ds_port": f"{port}\nnsslapd-listenhost: 127.0.0.1",
        "ds_suffix": SUFFIX,
        "rootdn": ADMIN,
        "ds_passwd": run(tool("pwdhash"), "-s", "SSHA512", PASSWORD).stdout.strip(),
    }
    text = installed("/usr/share/dirsrv/data/template-dse.ldif").read_text()
    for name, value in values.items():
        text = text.replace(f"%{name}%", str(value))
    text = re.sub("%ldapi_[a-z]+%", "off", re.sub("%[a-z]+_dir%", str(folder), text))
    text = re.sub(r"(?is)(dn: cn=MemberOf Plugin.*?pluginenabled:) off", r"\1 on", text, count=1)
    return text.rstrip() + "\n" + _BACKEND


class Ds389(Daemon):
    """It starts with only the entry at SUFFIX. Use the `ds389` fixture and an OU of your own."""

    def __init__(self, folder):
        port = free_port()
        self.url = f"ldap://127.0.0.1:{port}"
        command = [tool("ns-slapd"), "-D", folder, "-i", folder / "pid", "-d", "0"]
        for name in ("schema", "db"):
            (folder / name).mkdir(parents=True)
        for name in ("slapd-collations.conf", "certmap.conf"):
            shutil.copy(installed(f"/etc/dirsrv/config/{name}"), folder)
        # Without it, the server exits and does not say why.
        shutil.copy(installed("/etc/dirsrv/schema/99user.ldif"), folder / "schema")
        (folder / "dse.ldif").write_text(_configuration(folder, port))
        self.password_file = folder / "password"
        self.password_file.touch(0o600)
        self.password_file.write_text(PASSWORD)
        super().__init__(command, port, folder / "ds389.log")

    def __enter__(self):
        self.start()
        eventually(lambda: self._ldap("ldapwhoami", check=False).returncode == 0)
        self.add(f"dn: {SUFFIX}\nobjectClass: domain\ndc: example\n")
        return self

    def settings(self, base):
        return (
            f'[directory]\nurl = "{self.url}"\nbase = "{base}"\ntimeout_seconds = 20\n'
            f'bind_dn = "{ADMIN}"\npassword_file = "{self.password_file}"\n'
        )

    def add(self, ldif):
        self._ldap("ldapadd", input=ldif)

    def modify(self, ldif):
        self._ldap("ldapmodify", input=ldif)

    def load(self, ldif):
        """Replace all entries, and build the indexes. No plug-in sees them."""
        folder = self.password_file.parent
        (folder / "load.ldif").write_text(ldif)
        self.stop()
        run(tool("ns-slapd"), "ldif2db", "-D", folder, "-n", "userRoot", "-i", folder / "load.ldif")
        self.start()
        eventually(lambda: self._ldap("ldapwhoami", check=False).returncode == 0)

    def _ldap(self, program, *arguments, **options):
        bind = ("-x", "-H", self.url, "-D", ADMIN, "-y", self.password_file)
        return run(tool(program), *bind, *arguments, **options)
