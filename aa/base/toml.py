"""Strict reading of TOML files into typed tables, with errors that name file, key and remedy."""

import difflib
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from aa.base.errors import InputError
from aa.base.files import naming, read_text
from aa.base.http import is_http_url
from aa.base.xmltree import can_carry

T = TypeVar("T")


class Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, strict=True, validate_default=True
    )


TableT = TypeVar("TableT", bound=Table)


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
        try:
            data = tomllib.loads(read_text(path))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        return validate(data, model, path.parent)


def validate(data: object, model: type[TableT], folder: Path) -> TableT:
    try:
        return model.model_validate(data, context=folder)
    except pydantic.ValidationError as error:
        raise InputError("; ".join(_describe(e, model) for e in error.errors())) from None


def suggestion(word: str, known: list[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]}?)" if close else ""


def _describe(error: Any, model: type[Table]) -> str:
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    if error["type"] == "extra_forbidden":
        problem = "unknown key" + suggestion(error["loc"][-1], _keys(model))
    elif error["type"] == "missing":
        problem = "this key is required"
    elif error["type"] == "union_tag_invalid":
        problem = f"type must be one of {error['ctx']['expected_tags']}"
    elif error["type"] == "union_tag_not_found":
        problem = "the key type is required"
    elif error["type"] == "model_type":
        problem = "must be a table"
    else:
        problem = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{where[1:]}: {problem}" if where else problem


def _keys(annotation: Any) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        fields = annotation.model_fields
        return [*fields, *(key for field in fields.values() for key in _keys(field.annotation))]
    return [key for argument in get_args(annotation) for key in _keys(argument)]
