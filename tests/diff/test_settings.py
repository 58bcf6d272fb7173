"""A setting is harmless or compared only if it is listed as such."""

from typing import get_args

import pytest
from pydantic import BaseModel, create_model

from aa.diff.settings import COMPARED, HARMLESS, differing
from aa.policy.rules import PolicySettings
from aa.site.config import Config


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in tables_in(inner)]


def leaves(model, prefix=""):
    for name, field in model.model_fields.items():
        tables = tables_in(field.annotation)
        if not tables:
            yield prefix + name, model
        for table in tables:
            yield from leaves(table, f"{prefix}{name}.")


KEYS = [*leaves(Config), *leaves(PolicySettings)]
TABLES = sorted({(key.rpartition(".")[0], model) for key, model in KEYS}, key=str)


def test_only_single_settings_are_listed_so_that_no_table_is_waved_through():
    assert {key for key, _ in KEYS} >= HARMLESS | COMPARED
    assert not HARMLESS & COMPARED


@pytest.mark.parametrize(("key", "model"), TABLES)
def test_a_setting_that_is_added_to_any_table_is_noticed(key, model):
    later = create_model("Later", __base__=model, added=(bool, False))
    blank = dict.fromkeys(model.model_fields)
    off, on = (later.model_construct(**blank, added=value) for value in (False, True))
    added = f"{key}.added".lstrip(".")
    assert list(differing(off, off, key)) == []
    assert list(differing(off, on, key)) == [added]
    assert list(differing({"a": [off]}, {"a": [on]}, key)) == [added]
    assert {added, key} & set(differing([], [on], key))
