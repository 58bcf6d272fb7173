"""SoftHSM tokens, made by other programs than ours, and reached through OpenSC's call logger."""

import os
import re
import sysconfig
from contextlib import contextmanager

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.support.tools import installed, run, tool

PIN, WRONG_PIN = "right-pin", "wrong-pin"


class SoftHsm:
    def __init__(self, folder, mechanisms="ALL"):
        self.folder, self.tokens = folder, folder / "tokens"
        self.tokens.mkdir(parents=True)
        self.module = installed("/usr/lib/softhsm/libsofthsm2.so")
        self.spy = installed(f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/pkcs11-spy.so")
        settings = f"directories.tokendir = {self.tokens}\nslots.mechanisms = {mechanisms}\n"
        (folder / "softhsm2.conf").write_text(settings)
        self.variables = {
            "SOFTHSM2_CONF": str(folder / "softhsm2.conf"),
            "PKCS11SPY": str(self.module),
            "PKCS11SPY_OUTPUT": str(folder / "calls.log"),
            "XDG_STATE_HOME": str(folder / "state"),
        }
        self.env = os.environ | self.variables
        self.pin_file = folder / "pin"
        self.pin_file.touch(0o600)
        self.pin_file.write_text(PIN + "\n")
        self.add_token()

    def add_token(self, label="aa"):
        options = ("--free", "--label", label, "--pin", PIN, "--so-pin", "officer")
        run(tool("softhsm2-util"), "--init-token", *options, env=self.env)

    def tool(self, *arguments):
        login = ("--module", self.module, "--token-label", "aa", "--login", "--pin", PIN)
        run(tool("pkcs11-tool"), *login, *arguments, env=self.env)

    def put(self, credential, label="signing", id="01", *flags):
        """As on a card, the certificate has the key's ID and a label of its own."""
        key = credential.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
        path = self.folder / "object.der"
        for der, options in (
            (key, ("privkey", "--label", label, "--usage-sign", *flags)),
            (credential.der_chain[0], ("cert", "--label", f"Certificate for {label}")),
        ):
            path.write_bytes(der)
            self.tool("--write-object", path, "--id", id, "--type", *options)
        return self

    def uri(self, path="token=aa;object=signing", pin=True):
        source = f"&pin-source=file://{self.pin_file}" if pin else ""
        return f"pkcs11:{path}?module-path={self.spy}{source}"

    def calls(self, pattern):
        log = self.folder / "calls.log"
        return len(re.findall(pattern, log.read_text(errors="replace"))) if log.exists() else 0

    @property
    def refusals(self):
        return self.calls("CKR_PIN_INCORRECT")

    @contextmanager
    def away(self):
        [token] = self.tokens.iterdir()
        aside = token.rename(self.folder / "aside")
        try:
            yield
        finally:
            aside.rename(token)
