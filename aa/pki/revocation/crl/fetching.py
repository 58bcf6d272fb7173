"""Which CRLs are fetched, and when. The four rules of fetching are:

1. A source is kept fresh while certificates need it. While it is failing, its mirrors are fetched
   too. After a week without use, or once it leaves aa.toml, its note goes; its copy goes when that
   has expired too. See `keep_fresh`, `refresh`, `is_in_use` and `forget_unused`.
2. A query that lacks a usable copy makes the source due now, and at most once a minute if it keeps
   failing. See `is_usable` and `fetch`.
3. A query starts every source that it needs, and waits two seconds in all. It does not wait for one
   that is known to be failing. See `attempts`, which OCSP uses too.
4. Editions are ordered by thisUpdate, then by number. See `Crl.edition`.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

from aa.base.http import TlsContext
from aa.pki.names.dn import DistinguishedName
from aa.pki.revocation.attempts import Round
from aa.pki.revocation.crl.compact import Crl
from aa.pki.revocation.crl.statements import Signer, is_stale
from aa.pki.revocation.crl.store import Believed
from aa.pki.revocation.inquiry import Inquiry
from aa.pki.revocation.online import Online
from aa.pki.revocation.sources import Note, Pending, Source, SourceError
from aa.pki.settings import Demands

UNUSED_SECONDS = 7 * 86400


class Fetcher(NamedTuple):
    online: Online
    demands: Callable[[DistinguishedName], Demands]
    # The keys in the trust folder that could sign a CRL in a name.
    keys: Callable[[DistinguishedName], list[bytes]]
    tls: TlsContext

    def keep_fresh(
        self, source: Source, mirrors: Sequence[Source], now: datetime, *, named: bool
    ) -> None:
        """`named` is whether a certificate or a CRL names it, and not only the operator."""
        notes = self.online.notes
        if named or mirrors:
            notes.record_use(source, mirrors, now.timestamp(), named=named)
        notes.add(source)

    def refresh(self, source: Source, now: datetime) -> None:
        """Bring the copy up to date, or raise SourceError and leave it as it is."""
        try:
            self.online.crls.refresh(source, self._believed(source), now)
        except SourceError:
            use = self.online.notes.last_use(source)
            if use and use.time > now.timestamp() - UNUSED_SECONDS:
                for mirror in use.mirrors:
                    self.online.notes.record_use(mirror, (), use.time, named=True)
                    self.online.notes.add(mirror)
            raise

    def is_in_use(self, source: Source, now: datetime) -> bool:
        demands = self.demands(source.issuer)
        if source.kind == "ocsp" and demands.ocsp_url:
            return source.url == demands.ocsp_url
        if source.kind == "crl" and not source.key:
            if not self.keys(source.issuer):
                return False
            if source.url in demands.crl_urls:
                return True
        use = self.online.notes.last_use(source)
        return use is not None and use.named and use.time > now.timestamp() - UNUSED_SECONDS

    def notes_in_use(self, now: datetime) -> list[Note]:
        """On the sources that the server has met, and that the site still needs."""
        notes = (note for note in self.online.notes.all() if self.online.uses(note.source))
        return [note for note in notes if self.is_in_use(note.source, now)]

    def forget_unused(self, now: datetime) -> None:
        for note in self.online.notes.all():
            if not self.is_in_use(note.source, now):
                self.online.notes.remove(note.source)
        self.online.crls.remove_expired_without_note(now)

    def is_usable(
        self, source: Source, signers: Mapping[Crl, Signer | None], now: datetime
    ) -> bool:
        """Not if the copy is absent, stale, behind its delta, or signed by no key that we know."""
        copy = self.online.crls.current(source, now)
        return bool(copy and signers.get(copy) and not _is_behind(copy, signers, now))

    def is_neglected(self, source: Source) -> bool:
        """Whether we have a copy that nobody has been refreshing."""
        notes = self.online.notes
        is_stored = notes.writable and self.online.crls.stored(source) is not None
        return is_stored and not notes.has_been_tried(source)

    def fetch(self, source: Source, inquiry: Inquiry, round_: Round) -> SourceError | None:
        """Start to replace the copy. Returns Pending until the source has answered or failed."""
        if not inquiry.is_validated:
            return Pending("stale", "it was not fetched")
        store = self.online.crls
        copy = store.stored(source)
        fetch = partial(store.replace, source, copy, self._believed(source), inquiry.now)
        try:
            round_.ask((source, copy and copy.edition), fetch)
        except SourceError as error:
            return error
        return None

    def _believed(self, source: Source) -> Believed:
        return Believed([*self.keys(source.issuer), *filter(None, [source.key])], self.tls)


def _is_behind(copy: Crl, signers: Mapping[Crl, Signer | None], now: datetime) -> bool:
    """Whether a delta, or another source, shows that the CA has issued a later one of its kind."""

    def shows_it(other: Crl) -> bool:
        if copy.base is not None:
            return other.base is not None and is_stale(other, now)
        return other.base is None or other.base > (copy.number or 0)

    return any(
        other.edition > copy.edition and shows_it(other)
        for other, signer in signers.items()
        if (other.scope, signer) == (copy.scope, signers[copy])
    )
