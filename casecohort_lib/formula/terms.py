"""A model formula: its factors, and how they combine into terms.

formulaic does the algebra of `+ - * : / **`, but on stand-in names only. It would run a factor's
text as Python, so it never sees one.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from casecohort_lib import limits
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import InputError, quoted
from casecohort_lib.formula.syntax import NAME, TEXT, Expression, parse_expression

_START = re.compile(
    rf"(?P<operator>%in%|\*\*|[-+*/:^()])|(?P<number>\d+(?![\w.]))|(?P<brace>\{{)"
    rf"|(?:{NAME}|\d[\w.]*)(?P<call>\s*\()?|\s+"
)
_INSIDE = re.compile(rf"{TEXT}|`[^`]*`|[({{]|[)}}]")
_ORDER = 8  # factors in one interaction
_EXPANSION = 20 * limits.MODEL_COLUMNS  # products formed, before repeats are removed
_MARGIN_WORK = 64**3  # formulaic's time grows as the cube of a term's absent margins

Scoped = list[tuple[str, bool]]
"""A block of columns: factors, each with whether its reference level is left out."""


@dataclass(frozen=True)
class Formula:
    """A formula multiplied out: each term is the names of the factors that it multiplies."""

    texts: Mapping[str, str]  # each factor's name → the text that parses to it
    terms: tuple[tuple[str, ...], ...]

    @property
    def factors(self) -> dict[str, Expression]:
        """Each factor's parsed expression, by name."""
        return {name: parse_expression(text) for name, text in self.texts.items()}

    @property
    def columns(self) -> list[str]:
        """The data's columns that the formula reads, each once."""
        return list(dict.fromkeys(c for each in self.factors.values() for c in each.columns))

    def restricted(self, columns: Collection[str]) -> "Formula":
        """Without the terms that read other columns than these."""
        usable = {name for name, e in self.factors.items() if set(e.columns) <= set(columns)}
        return Formula(
            {name: text for name, text in self.texts.items() if name in usable},
            tuple(term for term in self.terms if usable.issuperset(term)),
        )

    def factor_named(self, name: str) -> str | None:
        """The factor that the formula writes so, however it is spaced."""
        spelled = {"".join(each.split()).strip("`"): each for each in self.texts}
        return spelled.get("".join(name.split()).strip("`"))

    def factor_for(self, name: str) -> str | None:
        """The factor that `name` stands for in a key such as `periods.terms`, if any.

        It is the factor so written, or else the only one that reads the column of that name.
        """
        if found := self.factor_named(name):
            return found
        using = [f for f, each in self.factors.items() if rekeyed({name: None}, each.columns)]
        return using[0] if len(using) == 1 else None

    def scoped(self, categories: set[str]) -> list[Scoped]:
        """The blocks of a full-rank model matrix, given which factors are categories."""
        present = {frozenset(term) for term in ((), *self.terms)}
        if all(
            frozenset(term) - {factor} in present
            for term in self.terms
            for factor in categories.intersection(term)
        ):
            return [[(factor, factor in categories) for factor in term] for term in self.terms]
        # An interaction lacks one of its margins. formulaic knows which levels it must then keep.
        if sum(_absent_margins(t, categories, present) ** 3 for t in self.terms) > _MARGIN_WORK:
            raise InputError(
                f"The interactions of categories in {quoted(map(':'.join, self.terms), 3)} lack "
                "too many of their lower terms. Write them with *, or use fewer factors."
            )
        import pandas as pd
        from formulaic import model_matrix

        names = list(self.texts)
        stand_ins = {
            f"f{at}": pd.Categorical(["a", "b"]) if name in categories else [0.0, 1.0]
            for at, name in enumerate(names)
        }
        text = " + ".join(":".join(f"f{names.index(f)}" for f in term) for term in self.terms)
        structure = model_matrix(text, pd.DataFrame(stand_ins), context={}).model_spec.structure
        return [
            [(names[int(each.factor.expr[1:])], each.reduced) for each in scoped.factors]
            for row in structure or ()
            for scoped in row.scoped_terms
            if scoped.factors
        ]


def _absent_margins(
    term: tuple[str, ...], categories: set[str], present: set[frozenset[str]]
) -> int:
    """How many of the terms left by dropping categories from this one the formula lacks."""
    margins = [frozenset(term)]
    for factor in categories.intersection(term):
        margins += [margin - {factor} for margin in margins]
    return sum(margin not in present for margin in margins)


def is_call(name: str) -> bool:
    """Whether a name under a key such as `subgroups.by` is written as a function of a column."""
    return "(" in name and name.endswith(")")


def timed_terms(formula: Formula, names: Sequence[str]) -> list[str]:
    """The formula's terms that `periods.terms` names."""
    terms = {frozenset(term): ":".join(term) for term in formula.terms}
    timed = []
    for name in names:
        alone = formula.factor_for(name)
        for term in [(alone,)] if alone else parse_formula(name, "periods.terms").terms:
            found = terms.get(frozenset(formula.factor_for(each) or each for each in term))
            if found is None:
                raise InputError(
                    f"'periods.terms' names {':'.join(term)!r}, which is not a term of the "
                    f"formula. Its terms are {quoted(terms.values(), 12)}."
                )
            timed.append(found)
    return timed


@lru_cache(maxsize=256)
def parse_formula(text: str, key: str) -> Formula:
    """Parse the right-hand side of a formula. `key` is the config key that holds it."""
    from formulaic import SimpleFormula
    from formulaic.errors import FormulaicError

    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"'{key}' is longer than {limits.FORMULA_LENGTH:,} characters.")
    texts: dict[str, str] = {}
    tokens = _split(text.strip().removeprefix("~"), key, texts)
    _check_expansion(tokens, key)
    try:
        parsed = SimpleFormula.from_spec(" ".join(tokens))
        stand_ins = [[factor.expr for factor in term.factors] for term in parsed]
    except (FormulaicError, ValueError, TypeError, LookupError, StopIteration, RecursionError):
        stand_ins = [["?"]]
    terms = [term for term in stand_ins if term != ["1"]]
    if not all(factor.startswith("f") for term in terms for factor in term):
        raise InputError(
            f"'{key}' cannot be read: {text[:200]!r}. Join its terms with + * or :, put arithmetic "
            "inside I(...), and put a column name with spaces in `backticks`."
        )
    if len(terms) > limits.MODEL_COLUMNS or max(map(len, terms), default=0) > _ORDER:
        raise InputError(
            f"'{key}' has more than {limits.MODEL_COLUMNS:,} terms, or an interaction of more "
            f"than {_ORDER} factors. Simplify it."
        )
    names = list(texts)
    named = tuple(tuple(names[int(factor[1:])] for factor in term) for term in terms)
    return Formula({name: texts[name] for term in named for name in term}, named)


def _split(text: str, key: str, texts: dict[str, str]) -> list[str]:
    """The formula as operators and stand-ins: f0, f1 and so on, one for each factor.

    Each factor's name and text are added to `texts`, in the order of the stand-ins.
    """
    tokens = []
    position = 0
    while position < len(text):
        start = _START.match(text, position)
        if start is None:
            hint = "Put a column name with such characters in `backticks`."
            if text[position] == "~":
                hint = "Give the right-hand side alone: 'time' and 'status' name the outcome."
            elif text[position] in "<>=!&|":
                hint = f"Put a condition inside I(...), as in I(bmi >= 30). {hint}"
            raise InputError(f"'{key}' has the character {text[position]!r} in its terms. {hint}")
        if text.startswith("::", position):
            raise InputError(f"'{key}' has '::'. Write a function without its package's name.")
        position = start.end()
        if start["operator"] or start["number"]:
            tokens.append(start[0])
        elif start[0].strip():
            if start["call"] or start["brace"]:
                position = _closing(text, position, key)
            factor = text[start.start() : position]
            if start["brace"]:
                factor = factor[1:-1]
            elif not start["call"]:
                factor = f"`{factor.strip('`')}`"
            try:
                name = parse_expression(factor).name()
            except InputError as error:
                raise InputError(error.notice.after(f"'{key}': {factor[:200]!r} ")) from None
            earlier = texts.setdefault(name, factor)
            if parse_expression(earlier).columns != parse_expression(factor).columns:
                raise InputError(f"'{key}': a column and a term are both named {name!r}.")
            tokens.append(f"f{list(texts).index(name)}")
    return tokens


def _closing(text: str, position: int, key: str) -> int:
    """The position after the bracket that closes the one just before `position`."""
    depth = 1
    for token in _INSIDE.finditer(text, position):
        if token[0] in ("(", "{"):
            depth += 1
        elif token[0] in (")", "}"):
            depth -= 1
        if not depth:
            return token.end()
    raise InputError(f"'{key}' has a bracket that is never closed.")


def _check_expansion(tokens: list[str], key: str) -> None:
    """Refuse a formula that would multiply out to too many terms, before that is tried.

    It counts the terms as they would be formed: `total` has those of the finished summands, and
    `product` those of the summand in hand.
    """
    stack: list[tuple[float, float, str]] = []
    total = 0.0
    product = 0.0
    operator = "+"
    for token in tokens:
        if token == "(":
            stack.append((total, product, operator))
            total = 0.0
            product = 0.0
            operator = "+"
        elif token == ")" or token[0].isalnum():
            size = 1.0
            if token == ")" and stack:
                size = total + product
                total, product, operator = stack.pop()
            if operator in ("+", "-"):
                total = total + product
                product = size
            elif operator in ("**", "^"):
                power = int(token[:3]) if token.isdigit() else 0
                product = product**power if 0 < power <= _ORDER else float("inf")
            elif operator == ":":
                product *= size
            else:
                product = (product + 1) * (size + 1) - 1
        elif not (token in ("+", "-") and operator not in ("+", "-", "")):
            operator = token
            continue
        if token == ")" or token[0].isalnum():
            operator = ""
        if len(stack) > limits.FORMULA_DEPTH or not total + product <= _EXPANSION:
            raise InputError(
                f"'{key}' is nested deeper than {limits.FORMULA_DEPTH} levels, or multiplies out "
                f"to more than {limits.MODEL_COLUMNS:,} terms. Simplify it."
            )
