"""The list of methods, so that one that does not fit can name those that do."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

from busyhour.errors import NotApplicable
from busyhour.model.observed import Observed
from busyhour.model.systems import LossNetwork, Queue, System, streams
from busyhour.results import Result

Objection = Callable[[System], str | None]
_Function = TypeVar("_Function", bound=Callable[..., Result])


class Method(NamedTuple):
    """A method, and what it has against a system, as in "needs one server"."""

    solve: Callable[..., Result]
    objection: Objection


METHODS: dict[str, Method] = {}


def method(
    objection: Objection, *, replays_logs: bool = False
) -> Callable[[_Function], _Function]:
    """Register a method, and make it refuse the systems that it objects to."""

    def full_objection(system: System) -> str | None:
        observed = any(isinstance(s.arrivals, Observed) for s in streams(system))
        if observed and not replays_logs:
            return "needs an arrival rate, and this system has Observed arrivals"
        return objection(system)

    def register(function: _Function) -> _Function:
        @functools.wraps(function)
        def guarded(system: System, *arguments: Any, **options: Any) -> Result:
            if reason := full_objection(as_system(system)):
                refuse(function.__name__, system, reason)
            return function(system, *arguments, **options)

        METHODS[function.__name__] = Method(guarded, full_objection)
        return cast(_Function, guarded)

    return register


def as_system(system: Any) -> System:
    """Return `system`, if it is one."""
    if not isinstance(system, Queue | LossNetwork):
        raise ValueError(
            f"system must be a Queue or a LossNetwork, not {system!r:.80}."
        )
    return system


def refuse(name: str, system: System, reason: str) -> NoReturn:
    """Raise `NotApplicable` for the method `name`, and name the others that fit."""
    others = sorted(
        other
        for other, entry in METHODS.items()
        if other != name and entry.objection(system) is None
    )
    choices = " or ".join(filter(None, [", ".join(others[:-1]), *others[-1:]]))
    raise NotApplicable(f"{name} {reason}." + (f" Try {choices}." if others else ""))
