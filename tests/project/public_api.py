"""The public names, arguments and flags of the installed code.

``python tests/project/public_api.py > tests/stored/api-N.json`` records those of a release.
"""

import importlib
import inspect
import json

import click

PACKAGES = [
    "invariant",
    "spmpc",
    "spmpc.bank",
    "spmpc.baselines",
    "spmpc.schemes",
    "spmpc.costs",
    "spmpc.data",
    "spmpc.plots",
    "spmpc.energyplus",
    "spmpc.energy",
    "spmpc.energy.forecasts",
    "spmpc.energy.studies",
    "spmpc.cli",
]


def exports():
    """Each public object by its path."""
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            if not inspect.ismodule(getattr(package, name)):
                yield f"{package.__name__}.{name}", getattr(package, name)


def members(cls):
    """A class's public methods, properties and fields, as far as this project defines them."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(("invariant", "spmpc"))]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_"))


def arguments(function):
    """Such as ["x", "steps=1", "*", "seed=None"]; None for what cannot be called."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        plain = isinstance(each.default, int | float | str | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        words.append(f"{stars}{each.name}{default}")
    return words


def record():
    """For each public path: the module that defines it, its arguments, or a command's flags."""
    found = {}
    for path, value in exports():
        if isinstance(value, click.Group):
            for name, command in value.commands.items():
                flags = [
                    flag for each in command.params for flag in each.opts + each.secondary_opts
                ]
                found[f"spmpc {name}"] = {"flags": flags}
            continue
        found[path] = {"module": getattr(value, "__module__", None), "arguments": arguments(value)}
        for name in members(value) if inspect.isclass(value) else ():
            member = getattr(value, name, None)
            found[f"{path}.{name}"] = {"arguments": inspect.isroutine(member) and arguments(member)}
    return {
        path: {key: each for key, each in about.items() if each} for path, about in found.items()
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(path)}: {json.dumps(about)}" for path, about in record().items())
    print("{\n" + ",\n".join(lines) + "\n}")
