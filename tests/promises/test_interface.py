"""A program written against a release keeps working."""

import inspect
import re
from pathlib import Path

import cmjax
from tests.promises import interface


def test_nothing_promised_has_gone_or_changed():
    assert sorted(interface.recorded() - interface.current()) == []


def test_everything_public_is_recorded():
    """To promise something new, run `python -m tests.promises.interface`."""
    assert sorted(interface.current() - interface.recorded()) == []


def test_every_public_name_is_in_the_manual_and_has_a_docstring():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")
    assert set(cmjax.__all__) - set(re.findall(r"`(\w+)", manual)) == set()
    # Dataclasses and named tuples make up a docstring from their signature.
    docstrings = {name: inspect.getdoc(getattr(cmjax, name)) for name in cmjax.__all__}
    assert [name for name, text in docstrings.items() if not text or text.startswith(name)] == []
