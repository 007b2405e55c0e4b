"""Docstring examples take `bh` and `np` as given."""

from typing import Any

import numpy as np
import pytest

import busyhour as bh


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(bh=bh, np=np)
