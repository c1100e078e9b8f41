"""Classes by name. Configs and saved networks choose among these and never import anything."""

from collections.abc import Iterable, Mapping
from inspect import Parameter, signature
from typing import Any, Generic, TypeVar

from unfold.core import checks
from unfold.core.checks import InputError

T = TypeVar("T")


class Registry(Generic[T]):
    """The imported subclasses of one base class."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.classes: dict[str, type[T]] = {}

    def add(self, cls: type[T]) -> None:
        """Make a class known under its name."""
        self.classes[cls.__name__] = cls

    def build(self, spec: Mapping[str, Any]) -> T:
        """An instance from `{"name": class name, **constructor arguments}`."""
        options = dict(spec)
        known = [n for n, c in self.classes.items() if not getattr(c, "__abstractmethods__", ())]
        try:
            name = checks.one_of(f"{self.kind}.name", options.pop("name", None), sorted(known))
        except InputError as error:
            hint = "Import a class of your own first; the commands take plugins=[your_module]."
            raise InputError(f"{error} {hint}") from None
        parameters = signature(self.classes[name].__init__).parameters
        if all(each.kind != Parameter.VAR_KEYWORD for each in parameters.values()):
            refuse_unknown(self.kind, options, list(parameters)[1:], name)
        return self.classes[name](**options)


def refuse_unknown(group: str, given: Iterable[str], known: list[str], owner: str) -> None:
    """Refuse config keys that their owner does not take."""
    for key in given:
        if key not in known:
            takes = ", ".join(known) or "no options"
            raise InputError(f"unknown key {group}.{key}: {owner} takes {takes}")
