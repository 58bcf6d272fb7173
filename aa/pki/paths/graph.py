"""Finding the ways from a certificate to a trust anchor, through bridges and loops."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from aa.base.errors import InputError, VerificationError
from aa.pki.certificate import Certificate
from aa.pki.content import check_content
from aa.pki.names.dn import DistinguishedName

# From a certificate up to its anchor, each signed by the next.
Path = tuple[Certificate, ...]

MAX_LENGTH = 24
MAX_STEPS = 500


class TooManyPaths(VerificationError):
    """The search was cut short, so nothing is known of the paths that it did not reach."""


class Budget:
    """Shared by all the searches of one validation, those for CRL signers included."""

    def __init__(self) -> None:
        self._left = MAX_STEPS

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise TooManyPaths(f"no valid path was found within the limit of {MAX_STEPS} steps")


class CaGraph:
    """The installed CAs, and which of them signed which."""

    def __init__(
        self, cas: Iterable[Certificate], others: Iterable[DistinguishedName | None]
    ) -> None:
        """`others` are the subjects of the folder's other certificates, None if unreadable."""
        self.by_name: dict[DistinguishedName, list[Certificate]] = {}
        self._issued: dict[DistinguishedName, list[Certificate]] = {}
        self.installed = dict.fromkeys(cas)
        for ca in self.installed:
            assert ca.subject is not None
            self.by_name.setdefault(ca.subject, []).append(ca)
            self._issued.setdefault(ca.issuer, []).append(ca)
        self._names_and_keys = {(ca.subject, ca.key) for ca in self.installed}
        self.anchors: list[Certificate] = []
        # Would-be anchors with the cause. They stay known, so that nothing takes their place.
        self.unfit_anchors: dict[Certificate, str] = {}
        other_subjects = set(others)
        for ca in (ca for ca in self.installed if self._is_topmost(ca, other_subjects)):
            try:
                check_content(ca)
            except InputError as error:
                self.unfit_anchors[ca] = str(error)
            else:
                self.anchors.append(ca)
        # How many links each CA is from the nearest anchor. One that is not here leads to none.
        self.distance = dict.fromkeys(self.anchors, 0)
        waiting = deque(self.anchors)
        while waiting:
            parent = waiting.popleft()
            for ca in self._issued.get(parent.subject, ()) if parent.subject else ():
                is_new = ca not in self.distance and ca not in self.unfit_anchors
                if is_new and ca.signature.is_by(parent.key):
                    self.distance[ca] = self.distance[parent] + 1
                    waiting.append(ca)

    def _is_topmost(self, ca: Certificate, other_subjects: set[DistinguishedName | None]) -> bool:
        """Whether the CA can be a trust anchor.

        It cannot if its issuer is in the folder, so that the issuer's CRL and constraints count.
        """
        if ca.is_self_issued and ca.signature.is_by(ca.key):
            return True
        issuers = self.by_name.get(ca.issuer, ())
        only_itself = all(ca.is_self_issued and issuer.key == ca.key for issuer in issuers)
        # Its issuer may also be one that was left out, or taken for a CRL signer.
        return only_itself and other_subjects.isdisjoint((ca.issuer, None))

    def paths(
        self, leaf: Certificate, presented: Sequence[Certificate], budget: Budget
    ) -> Iterator[Path]:
        """The paths from `leaf` to an anchor, shortest first. No CA's key is twice in a path."""
        extra = self._grounded(presented)
        order = count()
        queue: list[tuple[int, int, Path]] = [(0, 0, (leaf,))]
        while queue:
            budget.spend()
            path = heapq.heappop(queue)[2]
            if self.distance.get(path[-1]) == 0:
                yield path
                continue
            for issuer, distance in self._issuers(path[-1], extra):
                looped = any((c.key, c.subject) == (issuer.key, issuer.subject) for c in path)
                if not looped and len(path) + distance < MAX_LENGTH:
                    heapq.heappush(queue, (len(path) + distance, -next(order), (*path, issuer)))

    def vouched_for(self, presented: Sequence[Certificate]) -> list[Certificate]:
        """The presented certificates that were signed by a CA with a path to an anchor."""
        extra = self._grounded(presented)
        return [c for c in self._not_installed(presented) if any(self._issuers(c, extra))]

    def _not_installed(self, presented: Sequence[Certificate]) -> list[Certificate]:
        """Another certificate for an installed CA may lack the installed one's restrictions."""
        return [c for c in presented if (c.subject, c.key) not in self._names_and_keys]

    def _issuers(
        self, certificate: Certificate, extra: dict[Certificate, int]
    ) -> Iterator[tuple[Certificate, int]]:
        named = [ca for ca in extra if ca.subject == certificate.issuer]
        for ca in (*named, *self.by_name.get(certificate.issuer, ())):
            distance = extra.get(ca, self.distance.get(ca))
            if distance is not None and certificate.signature.is_by(ca.key):
                yield ca, distance

    def _grounded(self, presented: Sequence[Certificate]) -> dict[Certificate, int]:
        """The presented CAs that lead to an anchor. A stranger's key never checks a signature."""
        grounded: dict[Certificate, int] = {}
        waiting = [ca for ca in self._not_installed(presented) if ca.is_ca and ca.subject]
        while True:
            found = {}
            for ca in waiting:
                if ca not in grounded:
                    distances = [distance for _, distance in self._issuers(ca, grounded)]
                    if distances:
                        found[ca] = 1 + min(distances)
            if not found:
                return grounded
            grounded |= found
