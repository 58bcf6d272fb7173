"""Asking the directory which entries claim a subject, and whether it could show us them all."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.directory import filters
from aa.directory.derived import Derived
from aa.directory.entries import Backend, Base, Entry, Search, TooManyEntries
from aa.directory.errors import DirectoryError
from aa.directory.filters import Filter, Junction, Syntax
from aa.directory.ldap.active_directory import why_inactive
from aa.directory.mapping.claims import Asked, Claim, Identifier, Subject
from aa.directory.mapping.comparison import (
    Wanted,
    WantedKeys,
    WantedName,
    WantedValues,
    attributes_compared,
    attributes_searched,
    claim_of,
    has_or_had,
)
from aa.directory.mapping.name_index import Hints, NameIndex
from aa.directory.mapping.namesakes import Evidence, Holders, evidence_in
from aa.directory.mapping.outcome import Findings
from aa.directory.mapping.sight import Sight
from aa.directory.mapping.spellings import usual_spellings
from aa.directory.stored_names import server_form
from aa.pki.paths.verdict import Identity

# More than one, because a server may offer entries that our own comparison then rejects.
CANDIDATES = 16
# A common name may fit many people who have left.
CANDIDATES_WITH_DISABLED = 500

LEFT_OUT = "directory.filter leaves it out"
NOT_JUDGED = "the server cannot judge directory.filter for an entry; run `aa check`"
OTHER_ISSUER = "it names another issuer, or one that is not installed"
SHRUNK = "the index has just lost over a tenth of its entries, so they may be on their way back"
GIVEN_UP = "it has just given up the name, and the index has not caught up"


class Candidates(NamedTuple):
    entries: list[Entry]
    # As in `Findings`.
    incomplete: str | None = None
    no_evidence: str | None = None
    # Those that a current index names, though they have lost the value since.
    outdated: Sequence[Entry] = ()
    # As in `Hints`.
    shrunk: bool = False


class People(NamedTuple):
    """The entries under the directory's bases, as one query sees them."""

    backend: Backend
    # None stands for the whole directory.
    bases: Sequence[Base | None]
    # directory.filter, which accounts must match to be usable.
    enabled: Filter | None
    attributes: tuple[str, ...]
    # The embedded directory has neither: it matches stored names itself, and hides nothing.
    indexes: Mapping[tuple[str, Syntax | Derived], NameIndex]
    sight: Sight | None
    now: datetime
    active_directory: bool
    # How many entries a search may offer.
    limit: int = CANDIDATES

    def findings(self, wanted: Wanted, asked: Asked, holders: Holders = ()) -> Findings:
        """`holders` is given for a mapping that can have namesakes."""

        def weighed(claim: Claim, *, disabled: bool) -> Claim:
            if not holders or not isinstance(asked, Subject):
                return claim
            evidence = evidence_in(claim.entry, asked, holders, disabled=disabled)
            # The same name from another CA is another person's.
            if claim.unusable == OTHER_ISSUER and evidence < Evidence.CERTIFICATE:
                return claim
            return claim._replace(evidence=evidence)

        offered, holder = self.candidates(wanted), asked.identity
        claims = [self._judged(claim, holder) for claim in self._claims(offered.entries, wanted)]
        claims = [weighed(claim, disabled=claim.unusable is not None) for claim in claims]

        # "Nobody has this identifier" can close somebody's account, so it takes more evidence.
        is_identifier = isinstance(asked, Identifier)

        # The usual query has found its person by now, with one search. Otherwise the owner may
        # be an entry that directory.filter has hidden.
        enough = Evidence.best_for(asked) if holders and isinstance(asked, Subject) else 0
        if self.enabled and (offered.incomplete or all(c.evidence < enough for c in claims)):
            known = {entry.dn for entry in offered.entries}
            everyone = self._replace(enabled=None, limit=CANDIDATES_WITH_DISABLED)
            offered = everyone.candidates(wanted)
            hidden = [entry for entry in offered.entries if entry.dn not in known]
            left_out = self._claims(hidden, wanted)
            if is_identifier and not all(self._is_shown_to_be_left_out(c.entry) for c in left_out):
                return Findings(claims, NOT_JUDGED)
            claims += [weighed(c._replace(unusable=LEFT_OUT), disabled=True) for c in left_out]

        # The name may have passed to an entry that the index does not know yet.
        if is_identifier and offered.outdated:
            return Findings(claims, "an entry's identifier has changed since it was last indexed")
        claims += [Claim(entry, unusable=GIVEN_UP) for entry in offered.outdated]
        if is_identifier and offered.shrunk and all(claim.unusable for claim in claims):
            return Findings(claims, SHRUNK)

        no_evidence = offered.no_evidence
        if self.sight and not claims:
            no_evidence = self.sight.why_blind(attributes_searched(wanted)) or no_evidence
            if self.active_directory:
                no_evidence = no_evidence or self.sight.why_unseen(attributes_compared(wanted))
        return Findings(claims, offered.incomplete, no_evidence)

    def candidates(self, wanted: Wanted) -> Candidates:
        compared = attributes_compared(wanted)
        match wanted:
            case WantedValues(tree):
                return Candidates(self._matching(tree, compared))
            case WantedName(name):
                if any(base is None or name.ends_with(base.name) for base in self.bases):
                    return Candidates(self._at(Base(name, server_form(name)), compared))
                return Candidates([])
            case WantedKeys(holds):
                if index := self.indexes.get((holds.attribute, holds.syntax)):
                    return self._by_index(wanted, index)
                return Candidates(self._matching(holds, compared))

    def _claims(self, entries: list[Entry], wanted: Wanted) -> list[Claim]:
        return [claim for entry in entries if (claim := claim_of(entry, wanted, self.now))]

    def _judged(self, claim: Claim, holder: Identity | None) -> Claim:
        if self.active_directory and (inactive := why_inactive(claim.entry, self.now)):
            return claim._replace(unusable=inactive)
        if holder and not claim.allows(holder):
            return claim._replace(unusable=OTHER_ISSUER)
        return claim

    def _is_shown_to_be_left_out(self, entry: Entry) -> bool:
        """A filter that the server cannot judge is neither true nor false (RFC 4511 4.5.1.7)."""
        assert self.enabled is not None
        opposite = self._replace(enabled=Junction("!", (self.enabled,)))
        return bool(opposite._at(Base.of(entry), ()))

    def _by_index(self, wanted: WantedKeys, index: NameIndex) -> Candidates:
        attribute, is_dn = wanted.holds.attribute, wanted.holds.syntax == "dn"
        hints = index.holders(wanted.holds.keys)
        # A server that compares DNs itself also knows of a value that was added a moment ago.
        found = self._by_spelling(wanted) if is_dn else []
        # However old the index is, an entry that it names may make the subject ambiguous.
        offered = self._with_hinted(found, hints, wanted)
        if hints.is_current:
            return self._with_current_index(offered, hints, wanted)._replace(shrunk=hints.shrunk)

        not_current = f"the index of {attribute} is not current; run `aa check`"
        if wanted.guess is None:
            return offered._replace(incomplete=not_current)
        if is_dn and self.sight and self.sight.compares_as_dn(attribute):
            return offered
        return self._with_spellings(offered, wanted)._replace(no_evidence=not_current)

    def _with_hinted(self, found: list[Entry], hints: Hints, wanted: WantedKeys) -> Candidates:
        """Add the entries that the index names, each read from the server."""
        known = {entry.dn for entry in found}
        others = [dn for dn in hints.dns if dn not in known]
        if len(others) > 4 * CANDIDATES:
            raise TooManyEntries(found)
        entries, incomplete = list(found), None
        for dn in others:
            if hinted := self._at(Base.of(Entry(dn, {})), attributes_compared(wanted)):
                entries += hinted
            elif hints.is_current:
                attribute = wanted.holds.attribute
                incomplete = f"an entry has moved or gone since {attribute} was last indexed"
        return Candidates(_distinct(entries), incomplete)

    def _with_current_index(
        self, offered: Candidates, hints: Hints, wanted: WantedKeys
    ) -> Candidates:
        """If entries were offered and none claims the name, it may have passed to another."""
        if not offered.entries or self._claims(offered.entries, wanted):
            return offered
        hinted = (entry for entry in offered.entries if entry.dn in hints.dns)
        outdated = [entry for entry in hinted if not has_or_had(entry, wanted.holds)]
        return self._with_spellings(offered, wanted)._replace(outdated=outdated)

    def _with_spellings(self, offered: Candidates, wanted: WantedKeys) -> Candidates:
        """Add what the usual spellings find. For the syntax `dn`, that was the first search."""
        if wanted.guess is None or wanted.holds.syntax == "dn":
            return offered
        return offered._replace(entries=_distinct(offered.entries + self._by_spelling(wanted)))

    def _by_spelling(self, wanted: WantedKeys) -> list[Entry]:
        assert wanted.guess is not None
        attribute = wanted.holds.attribute
        found = self._matching(usual_spellings(wanted.holds, wanted.guess), (attribute,))
        if not all(entry.variants(attribute) for entry in found):
            raise DirectoryError(f"an entry matches but shows no {attribute}; let the bind read it")
        return found

    def _matching(self, tree: Filter, compared: tuple[str, ...]) -> list[Entry]:
        wanted, attributes = filters.both(tree, self.enabled), self.attributes + compared
        found = []
        for base in self.bases:
            found += self.backend.search(Search(base, wanted, attributes, self.limit))
        return _distinct(found)

    def _at(self, base: Base, compared: tuple[str, ...]) -> list[Entry]:
        enabled = self.enabled or filters.ANYTHING
        attributes = self.attributes + compared
        return self.backend.search(Search(base, enabled, attributes, 1, subtree=False))


def _distinct(entries: list[Entry]) -> list[Entry]:
    """Bases may overlap, and a hint may have an entry's DN in its former case."""
    return list({e.dn: e for e in entries}.values()) if len(entries) > 1 else entries
