"""What is public, a line each. Run this file to record additions in public_names.txt."""

import importlib
import inspect
import sys
from pathlib import Path

import nbformat

import busyhour
from busyhour import lesson, published
from busyhour.rerun.parameters import defaults

RECORD = Path(__file__).with_suffix(".txt")
NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def public_objects():
    """Each exported object under its full name."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (busyhour, lesson, published)
        for name in module.__all__
    }


def current():
    """The parameters of every public name, member and chapter."""
    found = {}
    for name, thing in public_objects().items():
        found[name] = _parameters(thing)
        for base in getattr(thing, "__mro__", []):
            if base.__module__.startswith("busyhour"):
                for member in [*vars(base), *inspect.get_annotations(base)]:
                    if not member.startswith("_"):
                        found[f"{name}.{member}"] = _parameters(
                            getattr(thing, member, None)
                        )
    for path in NOTEBOOKS.glob("[0-9]*.ipynb"):
        found[path.stem] = ", ".join(["*", *sorted(defaults(nbformat.read(path, 4)))])
    # A chapter that a reader has downloaded imports its paper's numbers.
    for file in Path(published.__file__).parent.glob("*_[12][0-9][0-9][0-9]_*.py"):
        module = importlib.import_module(f"busyhour.published.{file.stem}")
        constants = sorted(filter(str.isupper, vars(module)))
        found[module.__name__] = ", ".join(["*", *constants])
    return found


def recorded():
    """The same, as last recorded."""
    lines = RECORD.read_text(encoding="utf-8").splitlines()
    return {line.partition(":")[0]: line.partition(": ")[2] for line in lines}


def broken(old, new):
    """The recorded names that are gone, or that some old call no longer fits."""
    return [
        name for name in old if name not in new or not _extends(old[name], new[name])
    ]


def _extends(old, new):
    old, new = (text.split(", ") if text else [] for text in (old, new))
    positional = old[: old.index("*")] if "*" in old else old
    return new[: len(positional)] == positional and set(old) <= set(new)


def _parameters(thing):
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        return ""
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name != "self"]))[1:-1]


if __name__ == "__main__":
    names = current()
    if lost := broken(recorded(), names):
        sys.exit(
            f"Lost or changed: {', '.join(lost)}. What is public stays. If it was never "
            f"released, delete its line from {RECORD.name}."
        )
    text = "".join(
        f"{name}: {names[name]}".rstrip(": ") + "\n" for name in sorted(names)
    )
    RECORD.write_text(text, encoding="utf-8")
