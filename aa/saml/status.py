"""Every way in which the authority says no."""

from typing import ClassVar

STATUS = "urn:oasis:names:tc:SAML:2.0:status:"
SUCCESS = STATUS + "Success"
_REQUESTER = STATUS + "Requester"
_RESPONDER = STATUS + "Responder"


class Refusal(Exception):
    """`cause` is for the audit record, so it never holds a subject's name or attribute values.

    The requester is told `public` instead, where a kind of refusal has one.
    """

    codes: ClassVar[tuple[str, ...]]
    public: ClassVar[str | None] = None

    def __init__(self, cause: object) -> None:
        super().__init__(str(cause))
        self.cause = str(cause)

    @property
    def message(self) -> str:
        return self.public or self.cause

    @property
    def label(self) -> str:
        """Such as Requester/RequestDenied."""
        return _label(self.codes)


def _label(codes: tuple[str, ...]) -> str:
    return "/".join(code.rpartition(":")[2] for code in codes[:2])


class VersionMismatch(Refusal):
    codes = (STATUS + "VersionMismatch",)


class Unsupported(Refusal):
    codes = (_REQUESTER, STATUS + "RequestUnsupported")


class BadRequest(Refusal):
    codes = (_REQUESTER,)


class Denied(Refusal):
    codes = (_REQUESTER, STATUS + "RequestDenied")
    public = "The request was denied. The authority's audit log has the reason."


class UnknownPrincipal(Refusal):
    codes = (_REQUESTER, STATUS + "UnknownPrincipal")
    public = "The subject does not identify a principal."


class NothingToRelease(Refusal):
    codes = (_REQUESTER, STATUS + "InvalidAttrNameOrValue")
    public = "There is no attribute to release."


class ContextNotMet(Refusal):
    # SAML Core's spelling, and inside it the one that the extension asks for.
    codes = (
        _RESPONDER,
        STATUS + "NoAuthnContext",
        "urn:oasis:names:tc:SAML:2.0:protocol:NoAuthnContext",
    )
    public = "The requested authentication context is not met."


class Unavailable(Refusal):
    codes = (_RESPONDER,)
    public = "The authority cannot answer at the moment."


class Fault(Refusal):
    """A message that gets a SOAP fault, not a SAML status."""

    codes = ("Fault",)
    fault_code: ClassVar[str] = "Client"
    http_status: ClassVar[int] = 500


class WrongSoapVersion(Fault):
    fault_code = "VersionMismatch"


class NotUnderstood(Fault):
    fault_code = "MustUnderstand"


class TooLarge(Fault):
    http_status = 413


class TooMany(Fault):
    http_status = 429


# Every status that a query can end with.
LABELS = ("Success", *(_label(kind.codes) for kind in Refusal.__subclasses__()))
