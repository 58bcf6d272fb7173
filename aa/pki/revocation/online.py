"""What a site keeps about revocation while its trust folder changes."""

from pathlib import Path
from typing import NamedTuple

from aa.pki.revocation.attempts import Attempts
from aa.pki.revocation.crl.store import CrlStore
from aa.pki.revocation.memory import Memory
from aa.pki.revocation.responders import Responders
from aa.pki.revocation.sources import Notes, Source


class Online(NamedTuple):
    fetches_crls: bool
    asks_ocsp: bool
    notes: Notes
    attempts: Attempts
    memory: Memory
    crls: CrlStore
    responders: Responders

    @classmethod
    def open(cls, folder: Path, *, crls: bool, ocsp: bool, writable: bool) -> "Online":
        """Only a server's is `writable`. A command reads what the server has stored."""
        notes, attempts = Notes(folder, writable=writable), Attempts()
        memory = Memory(folder, writable=writable)
        responders = Responders(notes, memory)
        return cls(crls, ocsp, notes, attempts, memory, CrlStore(notes), responders)

    def having_learned(self, before: "Online") -> "Online":
        """For a reload: these settings, with the answers and failures that the process knows."""
        return before._replace(fetches_crls=self.fetches_crls, asks_ocsp=self.asks_ocsp)

    def uses(self, source: Source) -> bool:
        return self.fetches_crls if source.kind == "crl" else self.asks_ocsp
