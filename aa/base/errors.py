"""The exceptions that callers of the Python API can catch."""


class Error(Exception):
    """The base of every exception that this package raises on purpose."""


class InputError(Error, ValueError):
    """A file, name or argument cannot be used. The message names the cause."""


class LimitError(InputError):
    """The input is past a stated limit."""


class TransportError(Error):
    """No SAML answer arrived: the network, TLS, HTTP or SOAP failed."""


class VerificationError(Error):
    """A message or certificate must not be believed."""


class StatusError(Error):
    """The authority refused the query. `codes` holds its status URIs, outermost first."""

    def __init__(self, codes: tuple[str, ...], message: str) -> None:
        super().__init__(codes, message)
        self.codes = codes
        self.message = message

    def __str__(self) -> str:
        path = " / ".join(code.rpartition(":")[2] for code in self.codes[:2])
        return f"the authority answered {path}" + (f": {self.message}" if self.message else "")
