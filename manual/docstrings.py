"""A Griffe extension that keeps the reference's types and defaults true to the code."""

import re
from typing import Any

import griffe

CHOICES = re.compile(r"^([\w, ]+ : )\{(.+?)\}", re.M)


class TrueParameters(griffe.Extension):
    """Mends what Griffe's parser makes of two forms that NumPy-style docstrings use."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        # Of ``{"a", "b"} or callable``, it would drop "or callable" and call "a" the default.
        if obj.docstring:
            obj.docstring.value = CHOICES.sub(r"\1one of \2", obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            if (
                not member.is_alias
                and member.docstring
                and member.docstring.value.startswith("Internal.")
            ):
                cls.del_member(name)

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        # Of ``low, high : float``, it would give both the default of the first.
        if not obj.docstring or not isinstance(obj, griffe.Function | griffe.Class):
            return
        for section in obj.docstring.parsed:
            if isinstance(section, griffe.DocstringSectionParameters):
                for item in section.value:
                    if item.name in obj.parameters:
                        item.value = obj.parameters[item.name].default
