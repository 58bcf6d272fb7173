"""SoftHSM always says why a login failed, so a card that does not is played here."""

from unittest.mock import Mock

import pytest

from aa.pki.tokens.errors import TokenError
from aa.pki.tokens.pin_guard import Pin
from aa.pki.tokens.uri import parse_uri


def test_a_typed_pin_is_not_repeated_after_a_failure_that_names_no_cause(tmp_path, monkeypatch):
    import pkcs11

    from aa.pki.tokens.library import Library, Session

    pins = []

    def open_session(user_pin=None):
        if user_pin:
            pins.append(user_pin)
            raise pkcs11.FunctionFailed
        return Mock()

    card = Mock(flags=pkcs11.TokenFlag.LOGIN_REQUIRED, open=open_session)
    card.slot.get_token.return_value = card
    uri, library = (
        parse_uri(f"pkcs11:?module-path={tmp_path}/none.so"),
        Library(tmp_path / "none.so"),
    )
    monkeypatch.setattr(library, "_library", Mock())
    monkeypatch.setattr(library, "_token", lambda _: card)
    with pytest.raises(TokenError, match="FunctionFailed"):
        library.use(card, uri, lambda: Pin("secret", typed=True), tmp_path, Session.certificate)
    assert pins == ["secret"]
