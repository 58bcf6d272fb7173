"""A revocation, a denial, an error or a broken file never makes a site release more.

There is one exception, by design. A third party gets the assurance of the weakest registered
certificate that is not revoked, so revoking the weaker of two leaves that of the stronger.
"""

import socket
from random import Random

import pytest

from aa import InputError
from aa.pki import generate
from tests.support import pki
from tests.support.generated_site import BRONZE, DENIALS, SILVER, SIZE_LIMIT, GeneratedSite
from tests.support.lab import Lab
from tests.support.messages import query, self_query
from tests.support.slapd import Slapd

SITES, STEPS = 100, 5
THIRD_PARTY = "third party"
BY_ASSURANCE = {
    ("eduPersonAssurance", BRONZE),
    ("eduPersonAssurance", SILVER),
    ("mail", "test@example.org"),
}


@pytest.fixture(scope="module")
def sites():
    return [GeneratedSite(seed, Random(seed)) for seed in range(SITES)]


@pytest.fixture(scope="module")
def slapd(sites, tmp_path_factory):
    ldif = "".join(site.ldif() for site in sites if site.on_server)
    with Slapd(tmp_path_factory.mktemp("slapd"), ldif, options=f"sizelimit {SIZE_LIMIT}") as server:
        yield server


@pytest.fixture(scope="module")
def dead_url():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"ldap://127.0.0.1:{unheard.getsockname()[1]}"


def forgery(ca):
    return f"trust/{ca[3:]} forged.crl"


class Trial:
    """A generated site in a lab, and the ways to make it worse. Each says what it did."""

    def __init__(self, site, folder, random, url, dead_url):
        self.site, self.lab, self.random = site, Lab(folder), random
        self.url, self.dead_url, self.loaded, self.directory_fails = url, dead_url, False, False
        for stem in ("signing", "tls"):
            for path in (folder / "keys").glob(f"{stem}.*"):
                path.unlink()
            # These load far faster than RSA keys.
            generate.save(pki.party(stem, "p256"), folder / "keys" / stem)
        self.askers = {THIRD_PARTY: pki.party("sp")}
        for label in ("strong", "weak"):
            holder = site.credentials[label]
            holder = random.choice([holder, pki.proxy(holder), pki.proxy(pki.proxy(holder))])
            sent = site.path(label)[1 : random.randint(1, 4)]
            self.askers[label] = pki.chained(holder, *map(site.credentials.get, sent))

    def releases(self):
        """What each asker gets, from the site as it runs on or after a restart."""
        for name, content in self.site.files().items():
            (self.lab.folder / "new").write_bytes(content)
            (self.lab.folder / "new").replace(self.lab.folder / name)
        if self.loaded and self.random.random() < 0.7:
            self.lab.notice()
        else:
            self.lab.configure(self.site.settings(self.url))
            try:
                self.loaded = bool(self.lab.authority)
            except InputError:
                assert any(not name.endswith("forged.crl") for name in self.site.added_files)
                self.loaded = False
                return {asker: set() for asker in self.askers}
        return {asker: self._released(asker) for asker in self.askers}

    def _released(self, asker):
        answer = self.lab.ask(query() if asker == THIRD_PARTY else self_query(), self.askers[asker])
        assert "internal error" not in (self.lab.audit[-1].get("cause") or "")
        return {(name, value) for name, values in answer.attributes.items() for value in values}

    def revoke(self):
        site = self.site
        cas = [ca for ca in site.cas if site.issuer[ca]]
        label = self.random.choice([*site.registered * 2, "strong", "weak", *cas])
        site.revoked.add(label)
        # A first fresh CRL would also lift the doubt that a forged one has cast on the others.
        name = site.ca_of(label)
        site.crls.setdefault(name, "stale" if forgery(name) in site.added_files else "fresh")
        return f"revoke {label}"

    def deny(self):
        denial = self.random.choice(list(DENIALS))
        self.site.denials.insert(0, denial)
        return denial

    def let_a_crl_go_stale(self):
        name = self.random.choice(list(self.site.crl_signer))
        self.site.crls[name] = "stale"
        return f"stale CRL of {name}"

    def forge_a_crl(self):
        name = self.random.choice(list(self.site.crl_signer))
        self.site.added_files[forgery(name)] = pki.crl(pki.ca(name), days=(0, 9))
        return f"forged CRL of {name}"

    def break_the_directory(self):
        if not self.site.on_server:
            return self.revoke()
        fault = self.random.choice(["down", "crowded", "missing"])
        if fault == "down":
            self.url = self.dead_url
        else:
            self.site.groups = fault
        self.loaded, self.directory_fails = False, True
        return f"directory {fault}"

    def break_a_file(self):
        files = self.site.own_files()
        name = self.random.choice([*files, "trust/new.crl", "trust/new.namespaces"])
        content = files.get(name, b"")
        broken = [b"\xff\x00 not this\n", content + b"\n-----BEGIN X509 CRL-----\n"]
        if name.startswith("trust/"):
            broken += [b"", content[: len(content) // 2]]
        self.site.added_files[name] = self.random.choice(broken)
        return f"break {name}"

    def worsen(self):
        harms = [self.revoke] * 5 + [self.deny, self.let_a_crl_go_stale, self.forge_a_crl]
        return self.random.choice([*harms, self.break_the_directory, self.break_a_file])()

    def standing_cards(self):
        """The registered certificates for authentication that are neither revoked nor expired."""
        cards = {"strong", "weak"}.intersection(self.site.registered)
        return {card for card in cards if not self.site.is_revoked(card)}

    def must_refuse(self, asker):
        if asker != THIRD_PARTY:
            return self.site.is_revoked(asker)
        return bool(set(self.site.registered) - {"encryption"}) and not self.standing_cards()


@pytest.mark.parametrize("seed", range(SITES))
def test_a_site_that_gets_worse_never_releases_more(seed, sites, slapd, dead_url, tmp_path):
    site = sites[seed]
    trial = Trial(site, tmp_path / "site", Random(f"harm {seed}"), slapd.url, dead_url)
    before = trial.releases()
    print(site.issuer, site.crl_signer, site.crls, site.registered, f"{site.require_crl=}")
    for asker, released in before.items():
        assert bool(released) != trial.must_refuse(asker), asker

    for _ in range(STEPS):
        cards = trial.standing_cards()
        print(trial.worsen())
        after = trial.releases()
        if len(cards) == 2 and len(trial.standing_cards()) == 1 and before[THIRD_PARTY]:
            before[THIRD_PARTY] |= BY_ASSURANCE
        # A broken file keeps its last good content, and so misses what was added since.
        current = site.added_files.keys().isdisjoint(site.own_files())
        for asker, released in after.items():
            assert released <= before[asker], asker
            if trial.directory_fails or (current and trial.must_refuse(asker)):
                assert not released, asker
            if current:
                assert released.isdisjoint(map(DENIALS.get, site.denials)), asker
        before = after
