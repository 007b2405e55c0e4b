"""A base for model objects, whose attributes are set once."""

from typing import Any


class Immutable:
    """Refuses assignment, so that an object stays as it was checked."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"a {type(self).__name__} cannot be changed: make a new one."
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


def brief(values: Any) -> str:
    """A sequence of numbers as a repr shows it: whole if short."""
    shown = [
        f"{value:g}" if isinstance(value, float) else repr(value)
        for value in values[:7]
    ]
    if len(values) > 7:
        shown[5:] = [f"... {len(values) - 5} more"]
    return f"[{', '.join(shown)}]"
