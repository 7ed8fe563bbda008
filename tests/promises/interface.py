"""The public interface as lines of text. Running this module adds new lines to interface.txt."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import cmjax
from cmjax import names
from cmjax.front.cli import COMMANDS, app
from cmjax.training.config import TrainConfig

RECORD = Path(__file__).with_name("interface.txt")
# Of these classes, only the members that docs/api.md names are public, and no constructor.
PARTLY_PUBLIC = {
    "Structure": ("variables", "outputs", "support"),
    "Schema": ("names", "columns", "image_shape", "index", "decode"),
}
COLUMN = ("name", "kind", "labels", "origin")


def parameters(name, function):
    """One line each, so that a new optional parameter changes no line."""
    listed = inspect.signature(function).parameters.values()
    for position, parameter in enumerate(p for p in listed if p.name != "self"):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {position}"
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name}(**)"
        elif parameter.default is parameter.empty:
            yield f"{name}({parameter.name}): {place}, required"
        else:
            yield f"{name}({parameter.name}): {place}, default {spelled(parameter.default)}"


def spelled(default):
    if dataclasses.is_dataclass(default) and not inspect.isclass(default):
        return f"{type(default).__name__}()"
    return getattr(default, "__name__", repr(default))


def members(kind):
    """The public attributes that cmjax itself gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("cmjax")]
    found = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in found if not name.startswith("_"))


def python_lines():
    for name in cmjax.__all__:
        value = getattr(cmjax, name)
        yield name
        is_class = inspect.isclass(value)
        if name not in PARTLY_PUBLIC and not (is_class and issubclass(value, Exception)):
            yield from parameters(name, value)
        for member in PARTLY_PUBLIC.get(name) or (members(value) if is_class else ()):
            if member in members(value):
                yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(value, member, None)):
                yield from parameters(f"{name}.{member}", method)
    yield from (f"Column.{name}" for name in COLUMN if name in members(cmjax.data.Column))
    yield from parameters("train", TrainConfig)
    for name, words in vars(names).items():
        if get_origin(words) is Literal:
            yield from (f"{name} {word}" for word in get_args(words))


def command_lines():
    for command in (function.__name__ for function in COMMANDS):
        for argument in app[command].assemble_argument_collection():
            if argument.children:
                continue
            default = argument.field_info.default
            need = "required" if argument.required else f"default {spelled(default)}"
            flag = argument.name if argument.index is None else f"position {argument.index}"
            yield f"cmjax {command} {flag}: {need}"


def environment_lines():
    for path in Path(cmjax.__file__).parent.rglob("*.py"):
        for name in re.findall(r'"(CMJAX_[A-Z_]+)"', path.read_text("utf-8")):
            yield f"environment {name}"


def current():
    return {*python_lines(), *command_lines(), *environment_lines()}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | current())), "utf-8")
