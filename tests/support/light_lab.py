"""A lab for tests that load many sites."""

from aa.pki import generate
from tests.support import pki
from tests.support.lab import Lab


class LightLab(Lab):
    """It has no RSA key, whose check is most of the time that a small site takes to load."""

    def __init__(self, folder):
        super().__init__(folder)
        for stem in ("signing", "tls"):
            generate.save(pki.party(stem, "p256"), self.folder / "keys" / stem)

    def configure(self, toml=""):
        super().configure(f"keys.encryption = []\n{toml}")
