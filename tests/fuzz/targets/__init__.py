"""One module for each parser.

`seeds()` gives inputs to start from. `check(data)` returns True if the parser accepts the input,
and False if it raises its declared error. Any exception from `check` is a find.
A target that sets `IS_ASN1` also gets mutations that keep the lengths of nested items right.
"""

import pkgutil
from importlib import import_module

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def load(name):
    return import_module(f"{__name__}.{name}")
