import inspect

import pytest

from public_names import broken, current, public_objects, recorded


def test_nothing_public_is_lost():
    assert broken(recorded(), current()) == []


def test_everything_public_is_recorded():
    assert current() == recorded(), "Record the additions with `make pins`."


@pytest.mark.parametrize(
    ("new", "lost"),
    [
        ({"f": "a, b, *, start=0, tol=1"}, []),
        ({"f": "b, a, *, start=0"}, ["f"]),
        ({"f": "a, b, *, start=1"}, ["f"]),
        ({"f": "a, b"}, ["f"]),
        ({}, ["f"]),
    ],
)
def test_only_additions_keep_a_signature(new, lost):
    assert broken({"f": "a, b, *, start=0"}, new) == lost


@pytest.mark.parametrize("name", public_objects())
def test_a_public_name_has_an_example(name):
    assert ">>> " in (inspect.getdoc(public_objects()[name]) or "")
