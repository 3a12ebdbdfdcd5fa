"""Spellings of earlier releases, which keep working beside today's."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])


def old_keywords(**renamed: str) -> Callable[[T], T]:
    """Let a function or a class take each old keyword for its new one, as ``old="new"``.

    A class also gets the old name as an attribute. The old keyword wins, since
    `dataclasses.replace` passes the new one along.
    """

    def unpickled(self: Any, state: dict[str, Any]) -> None:
        vars(self).update({renamed.get(key, key): value for key, value in state.items()})

    def decorate(target: Any) -> Any:
        function = target.__init__ if inspect.isclass(target) else target

        @functools.wraps(function)
        def translated(*arguments: Any, **keywords: Any) -> Any:
            for old in renamed.keys() & keywords.keys():
                keywords[renamed[old]] = keywords.pop(old)
            return function(*arguments, **keywords)

        signature = inspect.signature(function)
        taken = signature.parameters
        olds = [taken[new].replace(name=old) for old, new in renamed.items()]
        vars(translated)["__signature__"] = signature.replace(parameters=[*taken.values(), *olds])
        vars(translated)["old_keywords"] = tuple(renamed)
        if not inspect.isclass(target):
            return translated
        target.__init__ = translated  # type: ignore[method-assign]
        target.__setstate__ = unpickled  # type: ignore[attr-defined]
        for old, new in renamed.items():
            setattr(target, old, property(operator.attrgetter(new), doc=f"Old name of `{new}`."))
        return target

    return decorate


class was_method(property):
    """A property that was a method. Its value must return itself when it is called."""

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        return self.fget if owner is None else super().__get__(owner, kind)
