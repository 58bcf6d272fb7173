"""What to write, and where, when a TOML file does not fit its tables."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel

Model = type[BaseModel]
Location = Sequence[str | int]

# Stands for a key that the operator chooses, as in [requesters.NAME].
_ANY_NAME = "NAME"


class _Place(NamedTuple):
    """A table that a file may have."""

    model: Model
    path: tuple[str, ...]
    repeats: bool
    # Its `type`, if that decides which keys it takes.
    kind: str | None

    @property
    def header(self) -> str:
        dotted = ".".join(self.path)
        return f"[[{dotted}]]" if self.repeats else f"[{dotted}]"

    def __str__(self) -> str:
        if not self.path:
            return "at the top, before the first table"
        return f"under {self.header}" + (f' with type = "{self.kind}"' if self.kind else "")

    def is_at(self, location: Location) -> bool:
        """Pydantic's locations have positions in lists too, and end in the type."""
        keys = [key for key in location if isinstance(key, str)]
        own = [*self.path, self.kind] if self.kind else self.path
        return len(keys) == len(own) and all(
            mine in (key, _ANY_NAME) for mine, key in zip(own, keys, strict=True)
        )


def suggestion(word: str, known: list[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]}?)" if close else ""


def describe(error: Any, model: Model, files: Mapping[str, Model]) -> str:
    """One of pydantic's errors. It adds no value to the message, since one may be a secret."""
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    if error["type"] == "extra_forbidden":
        problem = _unknown_key(error, model, files)
    elif error["type"] == "missing":
        problem = "this key is required"
    elif error["type"] == "union_tag_invalid":
        problem = f"type must be one of {error['ctx']['expected_tags']}"
    elif error["type"] == "union_tag_not_found":
        problem = "the key type is required"
    else:
        problem = _not_a_table(error, model) or _wrong_value(error)
    return f"{where[1:]}: {problem}" if where else problem


def _unknown_key(error: Any, model: Model, files: Mapping[str, Model]) -> str:
    *location, key = error["loc"]
    here = next((place for place in _places(model) if place.is_at(location)), None)
    own_keys = list(here.model.model_fields) if here else []
    problem = "unknown key" + (close := suggestion(key, own_keys))
    if homes := _homes(key, model, files):
        return f"{problem}; {key} belongs {homes}"
    if here is None or difflib.get_close_matches(key.lower(), own_keys, cutoff=0.8):
        return problem
    if here.path[-1:] == (_ANY_NAME,) and isinstance(error["input"], dict):
        return f'{problem}; a name with dots needs quotes, as in [{here.path[0]}."a.b"]'
    everywhere = (place for each in (model, *files.values()) for place in _places(each))
    known = [name for place in everywhere for name in place.model.model_fields]
    if meant := difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.8):
        return f"unknown key; did you mean {meant[0]}? It belongs {_homes(meant[0], model, files)}"
    return problem if close else f"{problem}; the keys here are {', '.join(own_keys)}"


def _homes(key: str, model: Model, files: Mapping[str, Model]) -> str:
    """Where the key is taken: in this file if it can be, and otherwise in another."""
    for prefix, each in [("", model), *((f"in {name}, ", other) for name, other in files.items())]:
        places = list(_places(each))
        homes = [_home(key, place, places) for place in places if key in place.model.model_fields]
        if homes:
            return prefix + " or ".join(dict.fromkeys(homes))
    return ""


def _home(key: str, place: _Place, places: list[_Place]) -> str:
    table = _table_at((*place.path, key), places)
    return f"in a table of its own, {table.header}" if table else str(place)


def _table_at(location: Location, places: list[_Place]) -> _Place | None:
    """The table that is written at this location, or that holds its named entries."""
    untyped = (place._replace(kind=None) for place in places if place.path)
    return next((p for p in untyped if p.is_at(location) or p.is_at([*location, _ANY_NAME])), None)


def _not_a_table(error: Any, model: Model) -> str | None:
    if error["type"] not in ("model_type", "model_attributes_type", "list_type", "dict_type"):
        return None
    table = _table_at(error["loc"], list(_places(model)))
    if table is None:
        return None
    if error["type"] == "list_type" and isinstance(error["input"], dict):
        return f"write {table.header}, with double brackets, since there may be several"
    return f"must be a table; write {table.header} on a line of its own, and its keys below it"


def _wrong_value(error: Any) -> str:
    problem: str = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    given, in_list = error["input"], bool(error["loc"]) and isinstance(error["loc"][-1], int)
    if error["type"] == "bool_type":
        return f"{problem}; write true or false, without quotes"
    if error["type"] == "int_type":
        return f"{problem}; write a whole number, without quotes or a unit"
    if error["type"] in ("string_type", "literal_error") and isinstance(given, float):
        return f"{problem}; put it in quotes"
    if error["type"] == "string_type" and isinstance(given, list):
        return f"{problem}; write one value, without brackets"
    if error["type"] == "string_type" and isinstance(given, int):
        return f"{problem}; put it in quotes"
    if error["type"] == "list_type" or (in_list and isinstance(given, str) and "," in given):
        return f'{problem}; several values are written ["a", "b"]'
    return problem


def _places(annotation: Any, path: tuple[str, ...] = (), repeats: bool = False) -> Iterator[_Place]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is dict:
        yield from _places(arguments[1], (*path, _ANY_NAME))
    elif origin is not None:
        for argument in arguments:
            yield from _places(argument, path, repeats or origin is list)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        types = get_args(fields["type"].annotation) if "type" in fields else ()
        yield _Place(annotation, path, repeats, types[0] if len(types) == 1 else None)
        for key, field in fields.items():
            yield from _places(field.annotation, (*path, key))
