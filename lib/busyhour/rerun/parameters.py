"""A notebook's parameters, and values for them as typed on a command line."""

import ast
import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list, such as '[1, 2]'",
    dict: "a mapping, such as \"{'a': 1}\"",
}
_WORDS = {"true": True, "false": False, "none": None}


def defaults(notebook: Any) -> dict[str, Any]:
    """The names and values in the cell tagged ``parameters``."""
    values = {}
    for cell in notebook.cells:
        if "parameters" not in cell.metadata.get("tags", []):
            continue
        try:
            for line in ast.parse(cell.source).body:
                match line:
                    case ast.Assign([ast.Name(name)], ast.expr() as value):
                        values[name] = ast.literal_eval(value)
                    case ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                        values[name] = ast.literal_eval(value)
                    case _:
                        raise ValueError(ast.unparse(line))
        except (SyntaxError, ValueError):
            raise ValueError(
                "the parameters cell holds more than lines such as `servers = 20`. "
                "Move anything that is computed to a later cell."
            ) from None
    return values


def describe(known: Mapping[str, Any]) -> str:
    """The parameters and their defaults, a line each."""
    if not known:
        return "The notebook has no cell tagged 'parameters'."
    lines = [f"  {name} = {value!r}" for name, value in known.items()]
    return "\n".join(["The parameters, with their defaults, are:", *lines])


def parse(pairs: Iterable[tuple[str, str]], known: Mapping[str, Any]) -> dict[str, Any]:
    """Turn names and texts into values, each of the type of its default."""
    values: dict[str, Any] = {}
    for name, text in pairs:
        if name not in known:
            guess = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {guess[0]!r}?" if guess else ""
            raise ValueError(
                f"there is no parameter {name!r}.{hint}\n{describe(known)}"
            )
        if name in values:
            raise ValueError(f"{name} is given twice. Give it once.")
        try:
            values[name] = _like(known[name], _read(text, known[name]))
        except (TypeError, OverflowError) as error:
            raise ValueError(
                f"{name} is {text!r}, but {error}.\n{describe(known)}"
            ) from None
    return values


def _read(text: str, default: object) -> object:
    if isinstance(default, str):
        return text
    if isinstance(default, list | tuple) and not text.lstrip().startswith(("[", "(")):
        first = default[0] if default else None
        return [_read(part.strip(), first) for part in text.split(",")]
    try:
        return ast.literal_eval(text.strip())
    except (SyntaxError, ValueError):
        word = text.strip().lower()
        return (
            math.inf
            if word == "inf" and default is not None
            else _WORDS.get(word, text)
        )


def _like(default: Any, value: Any) -> Any:
    """The value as the default's type; a default of None takes anything."""
    if default is None:
        return value
    kind, given = (list if type(x) is tuple else type(x) for x in (default, value))
    if kind is float and given is int:
        return float(value)
    if given is not kind:
        raise TypeError(f"{value!r} is not {_KINDS.get(kind, kind.__name__)}")
    if kind is list:
        kinds = {type(item) for item in default}
        model = (
            default[0] if len(kinds) == 1 else 0.0 if kinds == {int, float} else None
        )
        return [_like(model, item) for item in value]
    return value
