"""Why a token does not sign."""

from aa.base.errors import InputError


class TokenError(InputError):
    """The token cannot sign now. No message holds a PIN."""


class WrongPin(TokenError):
    pass


class PinNotChecked(TokenError):
    """The token was logged in already, and so did not look at the PIN."""


class PinNeeded(TokenError):
    pass


class LastPinNeeded(PinNeeded):
    """One more wrong PIN locks the token."""
