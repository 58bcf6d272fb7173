"""Which authority to ask about a subject (3.10.1)."""

from collections.abc import Mapping

from aa.base.errors import InputError
from aa.pki.names.dn import DistinguishedName, rdns_of, readings

# Authorities' entity IDs by DN suffix.
Suffixes = Mapping[str, str]


class Discovery:
    def __init__(self, by_subject: Suffixes, by_issuer: Suffixes, default: str | None) -> None:
        self._by_subject, self._by_issuer = _longest_first(by_subject), _longest_first(by_issuer)
        self._default = default

    def authority_for(self, subject: DistinguishedName, issuer: DistinguishedName | None) -> str:
        for name, suffixes in ((subject, self._by_subject), (issuer, self._by_issuer)):
            for reading in readings(name) if name else ():
                for suffix, entity_id in suffixes:
                    if reading.ends_with(suffix):
                        return entity_id
        return self.default("DN")

    def default(self, what: str) -> str:
        if self._default is None:
            raise InputError(
                f"the metadata has several authorities, and none is chosen for this {what}"
            )
        return self._default


def _longest_first(suffixes: Suffixes) -> list[tuple[DistinguishedName, str]]:
    pairs = [(DistinguishedName(suffix), entity_id) for suffix, entity_id in suffixes.items()]
    return sorted(pairs, key=lambda pair: -len(rdns_of(pair[0])))
