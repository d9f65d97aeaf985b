"""Parses an expression of a formula or a subset into a tree that can hold nothing but data.

The tree is Python's, but it is never compiled or run: `expressions.py` walks it.
"""

import ast
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from casecohort_lib import limits
from casecohort_lib.errors import InputError, suggestion

_BOUNDS = ("df", "knots", "lower_bound", "upper_bound")
FUNCTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["log", "log2", "log10", "log1p", "exp", "sqrt", "abs"], ()),
    **dict.fromkeys(["I", "C", "center", "is_missing"], ()),
    **dict.fromkeys(["minimum", "maximum"], ("other",)),
    "scale": ("center", "scale"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound", "extrapolation"),
    **dict.fromkeys(["cr", "cs", "cc"], (*_BOUNDS, "constraints", "extrapolation")),
    "ns": _BOUNDS,
    "rcs": ("knots",),
    "cut": ("breaks", "right"),
    "quantiles": ("groups",),
}
"""Each function, with the names of its arguments after the first."""

_INSTEAD = {
    "strata": "Use the key 'baseline_strata'.",
    "factor": "Write C(x), or use the key 'categorical'.",
    "as.factor": "Write C(x), or use the key 'categorical'.",
    "Surv": "Give the right-hand side alone: 'time', 'status' and 'entry' name the outcome.",
    "cluster": "Remove it: the variance already treats each 'id' as one person. Several rows for "
    "a person need 'episodes: true'.",
    "tt": "For an effect that changes with time, use the key 'periods'.",
    "offset": "A model here has no offset.",
    "frailty": "A model here has no random effect. For centres, use the key 'baseline_strata'.",
    **dict.fromkeys(["pspline", "s"], "For a spline without a penalty write ns(x, df=3)."),
    **dict.fromkeys(["ifelse", "as.numeric", "as.integer"], "I(x > 0) gives 1 or 0."),
    "pmin": "Write minimum(x, 5).",
    "pmax": "Write maximum(x, 0).",
    "c": "Write a list as [1, 2].",
    **dict.fromkeys(
        ["relevel", "contr.treatment", "Treatment"],
        "Under 'categorical', list the column's levels with the reference first.",
    ),
}
TEXT = r"'[^'\\\n]*'|\"[^\"\\\n]*\""
NAME = r"`[^`\n]+`|[^\W\d][\w.\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"(?P<text>{TEXT})|(?P<name>{NAME})(?P<after>\s*\(|\s*=(?!=))?"
    r"|(?P<number>(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)"
    r"|(?P<symbol>%in%|&&?|\|\|?|!(?!=)|~|\^)|[-+*/%<>=!()\[\],]|(?P<space>\s+)|(?P<other>.)",
    re.DOTALL,
)
# Rewritten as text, so that `age > 50 & sex == 1` and `2 * x^2` bind as they do in R and Stata.
_SYMBOLS = {"%": " in ", "&": " and ", "|": " or ", "!": " not ", "~": " not ", "^": "**"}
_WORDS = {"TRUE": "True", "FALSE": "False", "true": "True", "false": "False"}
_KEYWORDS = {"and", "or", "not", "in", "True", "False"}
_ALLOWED = (
    ast.Name,
    ast.Load,
    ast.Constant,
    ast.List,
    ast.Tuple,
    ast.Call,
    ast.keyword,
    ast.BinOp,
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.Pow,
    ast.Mod,
    ast.FloorDiv,
    ast.UnaryOp,
    ast.USub,
    ast.UAdd,
    ast.Not,
    ast.BoolOp,
    ast.And,
    ast.Or,
    ast.Compare,
    ast.Eq,
    ast.NotEq,
    ast.Lt,
    ast.LtE,
    ast.Gt,
    ast.GtE,
    ast.In,
    ast.NotIn,
)
_PLACEHOLDER = re.compile(rf"{TEXT}|\b_(\d+)\b")


@dataclass(frozen=True)
class Expression:
    """A parsed factor or condition. In the tree, the name `_3` stands for `columns[3]`."""

    tree: ast.expr
    columns: tuple[str, ...]
    spellings: tuple[str, ...]  # of the columns as they were typed, with any backticks

    @property
    def function(self) -> str | None:
        """The name of the outermost function, or None if the expression is no call."""
        return function_name(self.tree) if isinstance(self.tree, ast.Call) else None

    @cached_property
    def functions(self) -> list[str]:
        """The names of all the functions that it calls."""
        return [function_name(node) for node in ast.walk(self.tree) if isinstance(node, ast.Call)]

    @property
    def learns(self) -> bool:
        """Whether its columns may depend, by more than a shift, on the rows that it first sees."""
        stated_knots = any(isinstance(node, ast.List) for node in ast.walk(self.tree))
        learning = {"scale", "poly", "bs", "cr", "cs", "cc", "ns", "quantiles"}
        return not learning.isdisjoint(self.functions) or (
            self.function == "rcs" and not stated_knots
        )

    @property
    def asks_if_missing(self) -> list[str]:
        """The columns that stand inside an is_missing(...)."""
        return [
            self.columns[int(node.id[1:])]
            for argument in self._inside_is_missing()
            for node in ast.walk(argument)
            if isinstance(node, ast.Name) and node.id[0] == "_"
        ]

    def _inside_is_missing(self) -> list[ast.expr]:
        calls = (node for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return [call.args[0] for call in calls if function_name(call) == "is_missing"]

    def reads_values(self, column: str) -> bool:
        """Whether it uses the column's values, beyond asking if they are missing."""
        asked = self._inside_is_missing()
        stand_in = f"_{self.columns.index(column)}"
        return any(
            isinstance(node, ast.Name) and node.id == stand_in and node not in asked
            for node in ast.walk(self.tree)
        )

    @property
    def needed_columns(self) -> list[str]:
        """The columns without which it has no value: all but those only in is_missing."""
        return [column for column in self.columns if self.reads_values(column)]

    def name(self, renamed: dict[str, str] | None = None) -> str:
        """The expression as formulaic would write it. `renamed` gives columns other names."""
        renamed = renamed or {}
        if isinstance(self.tree, ast.Name):
            return renamed.get(self.columns[0], self.columns[0])

        def spelled(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            new = renamed.get(self.columns[int(match[1])])
            if new is None:
                return self.spellings[int(match[1])]
            return new if new.replace(".", "_").isidentifier() else f"`{new}`"

        return _PLACEHOLDER.sub(spelled, ast.unparse(self.tree))


def function_name(call: ast.Call) -> str:
    """The name of the function that is called, without any `np.` before it."""
    assert isinstance(call.func, ast.Name)
    return call.func.id.removeprefix("np.")


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    """Parse a factor or a condition, written as in R, Stata or Python.

    An InputError holds the second half of a sentence, before which the caller says where the text
    stands.
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"is longer than {limits.FORMULA_LENGTH:,} characters.")
    columns: dict[str, str] = {}
    functions: list[str] = []

    def rewrite(token: re.Match[str]) -> str:
        name = token["name"]
        after = (token["after"] or "").strip()
        if token["other"]:
            raise InputError(
                f"has the character {token['other']!r}, which has no meaning here. "
                "Put a column name with such characters in `backticks`."
            )
        if token["symbol"] or token["space"]:
            return _SYMBOLS.get(token[0][0], " ")
        if not name:
            return token[0]
        if _WORDS.get(name, name) in _KEYWORDS:
            return f" {_WORDS.get(name, name)} {after}"
        if after == "=" and name == "Boundary.knots":
            raise InputError("has Boundary.knots. Write lower_bound=..., upper_bound=... instead.")
        if after == "=" and name.isidentifier():
            return f" {name}="
        if after == "(":
            if name.removeprefix("np.") not in FUNCTIONS:
                hint = _INSTEAD.get(name) or suggestion(name, list(FUNCTIONS)).strip()
                hint = hint or f"The functions are {', '.join(FUNCTIONS)}."
                raise InputError(f"calls {name!r}, which is not an allowed function. {hint}")
            functions.append(name)
            return f" f{len(functions) - 1}("
        columns.setdefault(name.strip("`"), name)
        return f" _{list(columns).index(name.strip('`'))} {after}"

    code = _TOKEN.sub(rewrite, text).strip()
    try:
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "cannot be read. Check its brackets and operators, write == to compare, and put a "
            "column name with spaces in `backticks`."
        ) from None
    _check(tree, functions, 0)
    if not columns:
        raise InputError("names no column.")
    return Expression(tree, tuple(columns), tuple(columns.values()))


def _check(node: ast.AST, functions: list[str], depth: int) -> None:
    """Refuse whatever a formula may not hold, and give each call its function's name back."""
    if depth > limits.FORMULA_DEPTH:
        raise InputError(f"is nested deeper than {limits.FORMULA_DEPTH} levels.")
    if not isinstance(node, _ALLOWED) or (
        isinstance(node, ast.Constant) and not isinstance(node.value, str | int | float)
    ):
        raise InputError("may hold only columns, numbers, quoted text, operators and functions.")
    if isinstance(node, ast.Name) and not re.fullmatch(r"_\d+", node.id):
        raise InputError("has a misplaced name.")
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        if not isinstance(node.func, ast.Name) or not node.func.id.startswith("f"):
            raise InputError("has a bracket where an operator is missing.")
        node.func.id = functions[int(node.func.id[1:])]
        children.remove(node.func)
        name = function_name(node)
        allowed = FUNCTIONS[name]
        unknown = [k.arg for k in node.keywords if k.arg not in allowed[len(node.args) - 1 :]]
        if unknown or not 1 <= len(node.args) <= 1 + len(allowed):
            hint = f" {_INSTEAD['relevel']}" if name == "C" else ""
            usage = f"{name}({', '.join(['x', *allowed])})"
            raise InputError(f"gives {name} arguments that it does not take. Write {usage}.{hint}")
        if name == "cut" and any(
            isinstance(each, ast.Name) for part in children[1:] for each in ast.walk(part)
        ):
            raise InputError(
                "needs numbers as cut points. Leave out Inf and -Inf: the outer groups are open."
            )
    for child in children:
        _check(child, functions, depth + 1)
