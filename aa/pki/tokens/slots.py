"""Finding the slot that holds the token that a URI names."""

from dataclasses import dataclass

from pkcs11 import TokenFlag

from aa.pki.tokens.cryptoki import Cryptoki
from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.return_values import CKR, CallFailed
from aa.pki.tokens.uri import TokenUri


@dataclass(frozen=True)
class Slot:
    api: Cryptoki
    id: int
    # The token's texts and flags, as they were when it was found.
    token: dict[str, bytes]
    flags: int

    def name_in_notes(self) -> bytes:
        """Notes of wrong PINs are filed under this, so any change to it would cost a try."""
        manufacturer, model, label = (
            self.token[name].rstrip(b"\0").decode(errors="replace").rstrip()
            for name in ("manufacturer", "model", "token")
        )
        return repr((manufacturer, model, self.token["serial"].rstrip(), label)).encode()


def find_slot(api: Cryptoki, uri: TokenUri) -> Slot:
    """A slot that fails counts as empty: a broken reader must not stop the one beside it."""
    found, failures = [], []
    for slot_id in api.slots_with_tokens():
        try:
            slot = Slot(api, slot_id, *api.token_info(slot_id))
            if slot.flags & TokenFlag.TOKEN_INITIALIZED and _fits(slot, uri.token):
                found.append(slot)
        except CallFailed as error:
            if error.code not in (CKR.TOKEN_NOT_PRESENT, CKR.TOKEN_NOT_RECOGNIZED):
                failures.append(f"in slot {slot_id}, {error}")
    if not found:
        raise TokenError("; ".join(["no such token is present", *failures]))
    if len(found) > 1:
        raise TokenError(f"{len(found)} tokens match; choose one with token= or serial=")
    return found[0]


def _fits(slot: Slot, wanted: dict[str, bytes]) -> bool:
    described = slot.token | {"slot-id": b"%d" % slot.id}
    if wanted.keys() & {"slot-description", "slot-manufacturer"}:
        described |= slot.api.slot_info(slot.id)
    if any(name.startswith("library-") for name in wanted):
        described |= slot.api.library_info()
    return all(_unpadded(described[name]) == _unpadded(value) for name, value in wanted.items())


def _unpadded(text: bytes) -> bytes:
    """PKCS#11 pads with spaces. Some tokens pad with NULs, which p11-kit copies into URIs."""
    return text.rstrip(b" \0")
