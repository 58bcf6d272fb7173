"""Lets spyne 2.14 be imported on Python 3.12 and later.

Its copy of `six` serves `spyne.util.six.moves` through `find_module`, which Python has dropped.
"""

import importlib.machinery
import sys
from types import ModuleType

_SIX = "spyne.util.six"


class _SixMoves:
    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if not name.startswith(_SIX + ".") or name not in sys.modules[_SIX]._importer.known_modules:
            return None
        is_package = sys.modules[_SIX]._importer.is_package(name)
        return importlib.machinery.ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        module: ModuleType = sys.modules[_SIX]._importer.load_module(spec.name)
        return module

    def exec_module(self, module: ModuleType) -> None:
        """`create_module` returned it complete."""


sys.meta_path.insert(0, _SixMoves())
# The old importer trips up any program that goes through the finders itself.
sys.meta_path.remove(importlib.import_module(_SIX)._importer)
