"""Module paths of earlier releases, which still import although their files have moved."""

from __future__ import annotations

import importlib
import sys
from collections import defaultdict
from collections.abc import Mapping
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


class OldPaths:
    """An import hook for one table of moves, which it installs.

    The table gives, for an old package and a new one, the modules that went from the one to the
    other. ``old=new`` is one that was renamed, and ``old=this+that`` one that was split. `renamed`
    gives, for an old module, the classes that have other names now, as ``Old=New``.
    """

    def __init__(self, table: Mapping[tuple[str, str], str], renamed: Mapping[str, str]) -> None:
        self._renamed = renamed
        self._homes: dict[str, list[str]] = defaultdict(list)
        for (old_package, new_package), modules in table.items():
            for entry in modules.split():
                old, _, new = entry.partition("=")
                homes = [f"{new_package}.{each}" for each in (new or old).split("+")]
                self._homes[f"{old_package}.{old}"] += homes
        self._packages = {old_package for old_package, _ in table}
        sys.meta_path.append(self)  # last, so that a real module always comes first

    def keep_names(self, module_name: str) -> None:
        """Let a module that still exists find the names and the submodules that have left it."""
        module = sys.modules[module_name]

        def find(name: str) -> Any:
            path = f"{module_name}.{name}"
            is_submodule = PathFinder.find_spec(path, vars(module).get("__path__", []))
            if self._knows(path):
                return importlib.import_module(path)
            if name == "__all__":
                return [n for n in self._names(module_name) | vars(module) if n[0] != "_"]
            if not name.startswith("_") and not is_submodule and name in self._names(module_name):
                return self._names(module_name)[name]
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = find

    def find_spec(self, path: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if not self._knows(path):
            return None
        loader: Any = self
        return ModuleSpec(path, loader, is_package=path in self._packages)

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(self._names(module.__name__))
        self.keep_names(module.__name__)

    def _knows(self, path: str) -> bool:
        return path in self._homes or path in self._packages

    def _names(self, path: str) -> dict[str, Any]:
        homes = map(importlib.import_module, self._homes.get(path, []))
        pairs = (pair for home in homes for pair in vars(home).items())
        names = {name: value for name, value in pairs if not name.startswith("__")}
        renamed = (entry.split("=") for entry in self._renamed.get(path, "").split())
        return names | {old: names[new] for old, new in renamed}


OLD_PATHS = OldPaths(
    {
        ("invariant", "invariant.base"): "arrays errors tolerances convert=optional",
        (
            "invariant",
            "invariant.polytopes",
        ): "convert polytope _geometry=geometry _frame=affine_hull",
        ("invariant", "invariant.reachability"): "batch=input_program stage=stage+pre steering",
        ("invariant", "invariant.certificates"): "certificate=certificate+checking "
        "errors=certificate",
        ("invariant", "invariant.sets"): "budget layers sequence "
        "feedback=feedback+feedback_design+lq_gains+terminal_sets",
    },
    {"invariant.feedback": "Terminal=TerminalSet", "invariant._frame": "Frame=AffineHull"},
)
