"""Forms of JSON with the keys that most real documents have, and with none of their values."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cmjax.tables.entities import vocabulary
from cmjax.tables.synthesis.gate.lookalikes.faking import Forms

# Whether enough entities have one of the examples with these indices.
AreCommon = Callable[[Sequence[int]], bool]

_DEEPEST = 4
_ABBREVIATION = re.compile("id|url|uri|src|ref|lang|lat|lon|lng|min|max|qty|sku|ip|os|utm")
_SCALARS = {str: '"{{noun}}"', bool: "{{boolean}}", int: "%#", float: "%.##"}


def is_document(text: str) -> bool:
    return isinstance(_parsed(text), dict | list)


def stages_like(examples: Sequence[str], are_common: AreCommon) -> list[Forms]:
    """The second stage adds a number, so that there are always enough."""
    documents = {index: _parsed(text) for index, text in enumerate(examples) if is_document(text)}
    form = _form(documents, are_common, _DEEPEST)
    number = '"n": %########' if form.startswith("{") else "%########"
    comma = ", " if len(form) > 2 else ""
    return [[form], [f"{form[:-1]}{comma}{number}{form[-1]}"]]


def _form(values: Mapping[int, Any], are_common: AreCommon, depth: int) -> str:
    """Of the commonest type among the values, which go by the index of their example."""
    types = Counter(type(value) for value in values.values() if value is not None)
    if not types or not depth:
        return "null"
    ((kind, _),) = types.most_common(1)
    values = {index: value for index, value in values.items() if type(value) is kind}
    if kind is list:
        firsts = {index: value[0] for index, value in values.items() if value}
        item = _form(firsts, are_common, depth - 1) if firsts else _SCALARS[str]
        return f"[{item}, {item}]"
    if kind is not dict:
        return _SCALARS[kind]
    members = []
    for key, uses in Counter(key for value in values.values() for key in value).items():
        if 2 * uses > len(values) and _is_plain(key):
            inner = {index: value[key] for index, value in values.items() if key in value}
            if are_common([*inner]):
                members.append(f'"{key}": {_form(inner, are_common, depth - 1)}')
    return "{" + (", ".join(members) or '"{{noun}}": "{{adjective}}"') + "}"


def _is_plain(key: str) -> bool:
    """Whether a key names a field. It could also be a login, or a person's number."""
    words = re.findall("[A-Z]?[a-z]+", key)
    is_worded = "".join(words) == re.sub("[-_]", "", key)
    return is_worded and all(
        _ABBREVIATION.fullmatch(w) or vocabulary.is_ordinary(w) for w in map(str.lower, words)
    )


def _parsed(text: str) -> Any:
    try:
        return json.loads(text) if text.startswith(("{", "[")) else None
    except (ValueError, RecursionError):
        return None
