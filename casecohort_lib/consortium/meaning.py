"""What a model's terms mean, apart from how they are spelled and from any one site's data."""

import ast
from collections.abc import Iterator

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.syntax import FUNCTIONS, Expression, function_name, parse_expression
from casecohort_lib.formula.terms import Formula, is_call, parse_formula
from casecohort_lib.study.cohort import EXPOSURE

_BOUNDED = "knots=[...], lower_bound=..., upper_bound=..."
_SHIFT = "Subtract a stated number instead, as in I(age - 50)."


def formula_of(settings: Settings, cause: str = "") -> Formula:
    """The outcome's or a competing cause's. A scan's is that of its adjusters."""
    own = settings.further.competing[cause].formula if cause else None
    formula = parse_formula(own or settings.terms.formula, "formula")
    return formula.restricted(set(formula.columns) - {EXPOSURE}) if settings.scan else formula


def marker_formula(settings: Settings) -> Formula:
    """The terms of a scan that have the marker in them."""
    formula, adjusters = parse_formula(settings.terms.formula, "formula"), formula_of(settings)
    terms = tuple(term for term in formula.terms if term not in adjusters.terms)
    return Formula({name: formula.texts[name] for term in terms for name in term}, terms)


def modifiers(settings: Settings) -> dict[str, Expression]:
    """What each name under `subgroups.by` stands for."""
    formula, found = formula_of(settings), {}
    for name in settings.further.subgroups.by if settings.further.subgroups else ():
        if factor := formula.factor_for(name):
            found[name] = formula.factors[factor]
        else:
            text = name if is_call(name) else f"`{name}`"
            found[name] = next(iter(parse_formula(text, "subgroups.by").factors.values()))
    return found


def arguments(call: ast.Call) -> dict[str, ast.expr]:
    """A call's arguments after the first, by name, however they were given."""
    named = dict(zip(FUNCTIONS[function_name(call)], call.args[1:], strict=False))
    return named | {str(keyword.arg): keyword.value for keyword in call.keywords}


def _respelled(node: ast.expr, columns: tuple[str, ...]) -> ast.expr:
    """The tree in one fixed spelling. It is a copy, since parsed trees are cached and shared."""

    def again(child: ast.expr) -> ast.expr:
        return _respelled(child, columns)

    match node:
        case ast.Name(id=name):
            column = columns[int(name[1:])]
            return ast.Name(column if column.isidentifier() else f"`{column}`")
        case ast.Constant(value=float(number)) if number.is_integer():
            return ast.Constant(int(number))
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return ast.List([again(item) for item in items], ast.Load())
        case ast.UnaryOp(op=operator, operand=operand):
            return ast.UnaryOp(operator, again(operand))
        case ast.BinOp(left=left, op=operator, right=right):
            return ast.BinOp(again(left), operator, again(right))
        case ast.BoolOp(op=joiner, values=parts):
            return ast.BoolOp(joiner, sorted(map(again, parts), key=ast.unparse))
        case ast.Compare(left=left, ops=operators, comparators=rest):
            return ast.Compare(again(left), operators, [again(each) for each in rest])
        case ast.Call(args=[first, *_]) if function_name(node) == "I":
            return again(first)
        case ast.Call(args=[first, *_]):
            named = [ast.keyword(k, again(v)) for k, v in sorted(arguments(node).items())]
            return ast.Call(ast.Name(function_name(node)), [again(first)], named)
    return node


def spelling(expression: Expression) -> str:
    """One text for `np.log(x)` and `I(log(x))`, or for `b > 1.0 & a` and `a and b > 1`."""
    return ast.unparse(_respelled(expression.tree, expression.columns))


def spelling_without_c(expression: Expression) -> str:
    """The same with 'sex' for `C(sex)`, as messages name a category."""
    match expression.tree:
        case ast.Call(args=[inner], keywords=[]) if expression.function == "C":
            return ast.unparse(_respelled(inner, expression.columns))
    return spelling(expression)


def factor_key(factor: Factor) -> str:
    """A category is `C(x)`, whether the formula, the config or the file made it one."""
    text = spelling(factor.expression)
    return text if factor.levels is None or text.startswith("C(") else f"C({text})"


def block_keys(model: Model) -> list[str]:
    """The formula multiplied out, in an order of its own, and without its periods."""
    keys = {name: factor_key(factor) for name, factor in model.own_factors.items()}

    def part(name: str, reduced: bool) -> str:
        has_every_level = model.factors[name].levels and not reduced
        return f"{keys[name]}[every level]" if has_every_level else keys[name]

    return sorted(
        ":".join(sorted(part(name, reduced) for name, reduced in block if name in keys))
        for block in model.blocks
    )


def _remedy(call: ast.Call) -> str | None:
    """How to state what this call would learn from the data; None if it learns nothing."""
    name, given = function_name(call), arguments(call)

    def value(key: str, default: object) -> object:
        node = given.get(key)
        if node is None:
            return default
        return node.value if isinstance(node, ast.Constant) else node

    bounded = {"lower_bound", "upper_bound"} <= set(given)
    if name == "scale" and value("scale", True) is True:
        return "State the numbers, as in scale(x, center=50, scale=10)."
    if name == "center" or (name == "scale" and value("center", True) is True):
        return _SHIFT
    if name == "poly" and value("raw", False) is not True:
        return "Add raw=True."
    if name == "bs" and not (bounded and value("df", None) in (None, value("degree", 3))):
        return f"Write bs(x, {_BOUNDED})."
    if name == "ns" and not (bounded and value("df", 1) == 1):
        return f"Write ns(x, {_BOUNDED})."
    if name == "rcs" and not isinstance(given.get("knots"), ast.List | ast.Tuple):
        return "Write rcs(x, knots=[...])."
    if name == "quantiles":
        return "State the cut points, as in cut(x, [1, 3, 10])."
    # Centring on the site's own sample would mix the columns of these bases.
    if name in ("cr", "cs", "cc") and not (
        bounded and "df" not in given and value("constraints", None) != "center"
    ):
        return f"Write {name}(x, {_BOUNDED}), without constraints='center'."
    return None


def _remedies(expression: Expression) -> list[tuple[ast.Call, str]]:
    calls = (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call))
    return [(call, remedy) for call in calls if (remedy := _remedy(call))]


def centred(formula: Formula) -> list[str]:
    """Factors that are only shifted by the site's mean: that moves the baseline hazard alone."""
    interacting = {name for term in formula.terms if len(term) > 1 for name in term}
    return [
        name
        for name, expression in formula.factors.items()
        if name not in interacting and _remedies(expression) == [(expression.tree, _SHIFT)]
    ]


def _expressions(settings: Settings) -> Iterator[tuple[str, Expression]]:
    """All that give a pooled estimate its meaning, each after its key."""
    causes = settings.further.competing
    texts = {f"competing.{name}.formula": cause.formula for name, cause in causes.items()}
    for key, text in {"formula": settings.terms.formula, **texts}.items():
        if text:
            formula = parse_formula(text, key)
            harmless = centred(formula)
            yield from ((key, e) for name, e in formula.factors.items() if name not in harmless)
    yield from (("subgroups.by", each) for each in modifiers(settings).values())
    if subset := settings.selection.subset:
        yield "subset", parse_expression(subset)


def site_bound(settings: Settings) -> list[str]:
    """A sentence for each part of an analysis whose meaning depends on the site's own data.

    This is judged from the text. Even a hash of the learned values would give them away to anyone
    who tried all likely ages.
    """
    return [
        f"{expression.name()!r} in '{key}' takes its knots, cuts, centre or scale from each site's "
        f"own data, so its meaning differs between sites. {remedy}"
        for key, expression in _expressions(settings)
        for _, remedy in _remedies(expression)[:1]
    ]
