"""Importing an optional dependency, with advice if it is missing."""

import importlib
from typing import Any

from invariant.base.errors import InputError

_ADVICE = {
    "cvxpy": "install cvxpy",
    "distributed": "install spmpc with its 'dask' extra",
    "gymnasium": "install spmpc with its 'gym' extra",
    "openpyxl": "install spmpc with its 'tables' extra",
    "pyarrow": "install spmpc with its 'tables' extra",
    "pyenergyplus": "install spmpc with its 'energyplus' extra",
    "pandapower": "install spmpc with its 'energy' extra",
    "polytope": "install spmpc with its 'polytope' extra",
    "cdd": "install spmpc with its 'exact' extra, which on Linux needs libcdd-dev and libgmp-dev",
}


def optional(module: str) -> Any:
    """An optional dependency, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{module} is not installed: {_ADVICE[module.split('.')[0]]}") from None
