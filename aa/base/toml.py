"""Strict reading of TOML files into typed tables, with errors that name file, key and remedy."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from aa.base.errors import InputError
from aa.base.files import naming, read_text
from aa.base.http import is_http_url
from aa.base.toml_advice import describe
from aa.base.toml_advice import suggestion as suggestion
from aa.base.toml_syntax import describe_syntax_error
from aa.base.xmltree import can_carry

T = TypeVar("T")


class Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, strict=True, validate_default=True
    )


TableT = TypeVar("TableT", bound=Table)

# A site's TOML files by name, so that a key in the wrong one can be sent to the right one.
FILES: dict[str, type[Table]] = {}


def default(value: object) -> Any:
    """A default written as it would be in the file; it is validated like any other value."""
    return value


def string(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be a string")
    return value


def site_path(value: object, info: ValidationInfo) -> Path:
    if "\0" in string(value):
        raise ValueError("must not contain a NUL character")
    return Path(info.context or "", string(value))


def _xml_text(value: str) -> str:
    if not value.strip() or not can_carry(value):
        raise ValueError("must be text, not blank and without control characters")
    return value


def _http_url(url: str) -> str:
    if not is_http_url(url):
        raise ValueError("must be an http or https URL, without a user name")
    return url


def _word(value: str) -> str:
    if value.split() != [value] or not value.isprintable():
        raise ValueError("must not be empty or contain spaces")
    return value


SitePath = Annotated[Path, PlainValidator(site_path)]
Text = Annotated[str, AfterValidator(_xml_text)]
Word = Annotated[str, AfterValidator(_word), Field(max_length=1024)]
HttpUrl = Annotated[Word, AfterValidator(_http_url)]
Oid = Annotated[str, Field(pattern=r"^\d+(\.\d+)+$")]
Positive = Annotated[int, Field(gt=0, lt=2**40)]
OneOrMore = Annotated[
    list[T], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
]


def read_table(path: Path, model: type[TableT]) -> TableT:
    """Relative paths in the file are relative to its folder."""
    with naming(path):
        text = read_text(path)
        try:
            data = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"not valid TOML: {describe_syntax_error(str(error), text)}") from None
        return validate(data, model, path.parent)


def validate(data: object, model: type[TableT], folder: Path) -> TableT:
    try:
        return model.model_validate(data, context=folder)
    except pydantic.ValidationError as error:
        problems = (describe(problem, model, FILES) for problem in error.errors())
        raise InputError("; ".join(problems)) from None
