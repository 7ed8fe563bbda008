"""Refusing an option's value, in words that name the valid ones."""

from typing import Any, get_args

from cmjax.errors import CmjaxError


def require_integer(name: str, value: object, low: int = 1, high: int | None = None) -> None:
    number = value.__index__() if hasattr(value, "__index__") else None
    if number is None or number < low or (high is not None and number > high):
        allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise CmjaxError(f"{name} must be a whole number {allowed}, not {value!r}.")


def require_one_of(name: str, value: object, words: Any) -> None:
    """`words` is a `Literal` of `cmjax.names`, or a tuple."""
    choices = get_args(words) or words
    if value not in choices:
        raise CmjaxError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def require_none(lacking: str, **options: object) -> None:
    """Refuse options that need another, where a warning would be too little."""
    if name := next((name for name, value in options.items() if value is not None), None):
        raise CmjaxError(f"--{name} needs {lacking}. Give that too, or leave it out.")
