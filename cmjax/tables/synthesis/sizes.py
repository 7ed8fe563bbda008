"""How many rows a user asks for: a number, or a multiple of the real ones."""

import math
from numbers import Real

from cmjax.checks import require_integer
from cmjax.errors import CmjaxError


def require_size(rows_name: str, rows: int | None, scale_name: str, scale: float | None) -> None:
    if rows is not None and scale is not None:
        raise CmjaxError(f"{rows_name} and {scale_name} both set the size. Give one of them.")
    if rows is not None:
        require_integer(rows_name, rows)
    if scale is not None and not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise CmjaxError(f"{scale_name} must be a number above 0, such as 0.5, and not {scale!r}.")


def scaled(rows: int, scale: float | None) -> int:
    return max(round(rows * (scale or 1)), 1)


def require_no_count(rows_name: str, rows: int | None, scale_name: str) -> None:
    if rows is not None:
        raise CmjaxError(f"{rows_name} is for a single table. For related ones, give {scale_name}.")
