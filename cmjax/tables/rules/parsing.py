"""Read a rule as a user types it. The text is parsed, and never run."""

import ast
import re
from collections.abc import Mapping, Sequence

from cmjax.tables.rules import expressions
from cmjax.tables.rules.date_parts import PARTS
from cmjax.tables.rules.expressions import BINARY_FUNCTIONS, FUNCTIONS, Expression, Operation
from cmjax.tables.rules.formulas import Formula, Named
from cmjax.tables.rules.kinds import LookUp, Ordering, Rule
from cmjax.tables.variables import Variable

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_RELATION = re.compile(r"(->|<=|>=|==|<|>|=)")
_STAND_IN = "_column_"  # A column's name may hold anything, so Python's parser gets its number.
_UNREADABLE = SyntaxError, ValueError, OverflowError, RecursionError, MemoryError
_MAX_DEPTH = 200  # Operations within operations.


def parse_rule(text: str, columns: Sequence[Variable], pooled: Mapping[str, float]) -> Rule | None:
    """The rule in the text, or None if it is none. `pooled` has the code of each pooled label."""
    sides = _RELATION.split(_with_stand_ins(text, [each.name for each in columns]))
    if len(sides) != 3 or _STAND_IN in text:
        return None
    try:
        left, right = (_expression(side, columns) for side in sides[::2])
    except _UNREADABLE:
        return None
    relation = sides[1]
    if relation in ("=", "=="):
        return _formula(left, right, columns)
    if relation == "->" and is_date_part(left) and isinstance(right, Variable):
        return None if right in expressions.variables_in(left) else Named(right, left)
    if not (isinstance(left, Variable) and isinstance(right, Variable)) or left is right:
        return None
    if relation == "->":
        return LookUp(left, right, pooled.get(left.name, float("nan")))
    low, high = (left, right) if "<" in relation else (right, left)
    return Ordering(low, high, strict="=" not in relation)


def parse_expression(text: str, columns: Mapping[str, Variable]) -> Expression | None:
    """Arithmetic on the columns of those names, or None if the text is none."""
    if _STAND_IN in text:
        return None
    try:
        return _expression(_with_stand_ins(text, [*columns]), [*columns.values()])
    except _UNREADABLE:
        return None


def _formula(left: Expression, right: Expression, columns: Sequence[Variable]) -> Formula | None:
    """The equation solved for one column. `a + b = 100` is solved for its last."""
    if isinstance(right, Variable) and not isinstance(left, Variable):
        left, right = right, left
    choices = [(left, right, each) for each in reversed(expressions.variables_in(left))]
    choices += [(right, left, each) for each in reversed(expressions.variables_in(right))]
    for side, other_side, result in choices:
        expression = expressions.solved(side, other_side, result)
        if expression is None or not expressions.variables_in(expression):
            continue
        if is_date_part(expression) and not result.measures:
            return Named(result, expression)
        if found := expressions.as_sum(expression):  # A sum is written in one way only.
            terms, constant = found
            terms = sorted(terms, key=lambda term: columns.index(term[1]))
            expression = expressions.linear(terms, constant)
        return Formula(result, expression)
    return None


def is_date_part(expression: Expression) -> bool:
    return isinstance(expression, Operation) and expression.operator in PARTS


def _with_stand_ins(text: str, columns: Sequence[str]) -> str:
    """The text with a stand-in for each column. The longest name wins, also over a number."""
    place = {name: index for index, name in enumerate(columns)}
    names = (
        re.escape(name) + (r"(?!\s*\()" if name in FUNCTIONS else "")
        for name in sorted(place, key=len, reverse=True)
    )
    pattern = rf"(?<![\w.])({'|'.join(names)})(?![\w.])"
    return re.sub(pattern, lambda found: f"{_STAND_IN}{place[found[1]]}", text) if columns else text


def _expression(text: str, columns: Sequence[Variable]) -> Expression:
    def read(node: ast.expr, depth: int) -> Expression:
        def operation(operator: str, *operands: ast.expr) -> Operation:
            return Operation(operator, tuple(read(each, depth + 1) for each in operands))

        match node:
            case _ if depth > _MAX_DEPTH:
                pass
            case ast.Name(name) if name.startswith(_STAND_IN):
                return columns[int(name.removeprefix(_STAND_IN))]
            case ast.Constant(int(number) | float(number)) if not isinstance(number, bool):
                return float(number)
            case ast.UnaryOp(ast.USub(), operand):
                return operation("-", ast.Constant(0), operand)
            case ast.BinOp(first, sign, second) if type(sign) in _SIGNS:
                return operation(_SIGNS[type(sign)], first, second)
            case ast.Call(ast.Name(name), operands, []) if name in FUNCTIONS:
                if len(operands) == (2 if name in BINARY_FUNCTIONS else 1):
                    return operation(name, *operands)
        raise ValueError("no expression of columns")

    return read(ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body, 0)
