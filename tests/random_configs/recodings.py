"""Twins whose covariates, levels or copies are coded in another way."""

import re
from dataclasses import replace

from tests.random_configs import cohorts, configs
from tests.random_configs.comparing import Row
from tests.random_configs.study import Dice, Study, reworded, words
from tests.random_configs.twin import Twin


def _is_of_a_coefficient(row: Row) -> bool:
    """Whether the row is about one column of a model, and so depends on how terms are coded."""
    if row.table == "tests":
        return row.kind in ("periods", "outcomes")
    tables = ("scan", "ratio_curves", "pooled_curves", "proportional_hazards", "residuals")
    return row.table in tables or row.kind.endswith(("log_hr", "hazard_ratio"))


def _columns_of(row: Row) -> set[str]:
    """The columns in a row's term, without its modifier. Any scanned marker is 'exposure'."""
    return words(reworded(row.name.split(" | ")[0], dict.fromkeys(cohorts.MARKERS, "exposure")))


def _interactions(study: Study) -> list[set[str]]:
    """The pairs of columns that interact."""
    terms = study.get("formula").split(" + ")
    return [words(term) & {*configs.FORMS, "exposure"} for term in terms if " * " in term]


def _is_main_effect_at_zero_of(column: str, row: Row, study: Study) -> bool:
    """Inside an interaction, a main effect holds where the other factor is 0 or its reference."""
    partners = {name for pair in _interactions(study) if column in pair for name in pair}
    named = _columns_of(row)
    return _is_of_a_coefficient(row) and column not in named and bool(named & partners)


def _depends_on_the_origin_of(column: str, row: Row, study: Study) -> bool:
    """Its partners' main effects do. So does the drift in time of a product with it, since that
    column gains a multiple of the partner's.
    """
    if row.table == "proportional_hazards":
        return any(column in pair and pair <= _columns_of(row) for pair in _interactions(study))
    return _is_main_effect_at_zero_of(column, row, study)


def _with_values_moved(value, shifts: dict[str, int]):
    """A part of a config, with each number that stands under a shifted column's name moved."""
    if isinstance(value, list):
        return [_with_values_moved(each, shifts) for each in value]
    if not isinstance(value, dict):
        return value
    return {
        key: each + shifts[key] if key in shifts else _with_values_moved(each, shifts)
        for key, each in value.items()
    }


def covariates_shifted(study: Study, dice: Dice) -> Twin:
    """Some numbers get another origin, and the values that the config states move with them.

    What holds at a covariate's 0 is exempt: the baseline hazard, and some rows of an interaction.
    """
    offsets = {"age": 1900, "bmi": 100, "marker": 10}
    used = words(" ".join(study.formulas()))
    shifts = {name: offsets[name] for name in offsets if name in used or dice.chance(0.3)}
    if study.has("calibration.impute.marker.column") and "marker" in shifts:
        columns = shifts | {"proxy": shifts["marker"]}  # which holds the predictions
    else:
        columns = shifts
    landmarks = {
        str(value): str(value + shift)
        for name, shift in shifts.items()
        for value in configs.LANDMARKS.get(name, ())
    }
    twin = Study(
        study.frame.assign(**{name: study.frame[name] + columns[name] for name in columns}),
        reworded(study.keys, landmarks),
    )
    for key in ("risk", "contrasts", "reference"):
        twin = twin.with_keys(**{key: _with_values_moved(twin.get(key), shifts)})
    if "proxy" in columns and twin.get("subset") == "proxy > 2":
        twin = twin.with_keys(subset=f"proxy > {2 + columns['proxy']}")

    def expected(row: Row) -> Row:
        row = replace(row, name=reworded(row.name, landmarks))
        parts = row.name.split(" ; ")
        for name, shift in shifts.items():
            if row.table == "description" and name in parts:
                row = row.changed(("value", "lower_quartile", "upper_quartile"), plus=shift)
            elif row.table != "description" and name in words(parts[0]):
                located = ("low", "high", "median", "value", "reference")
                row = row.changed((*located, "cases_mean", "weighted_mean"), plus=shift)
        return row

    def exempt(row: Row) -> bool:
        if row.kind == "cumulative_hazard":
            return True
        moved = shifts.keys() & _enters_with_its_origin(study)
        return any(_depends_on_the_origin_of(name, row, study) for name in moved)

    return Twin(twin, expected, exempt, recodes=True)


def _enters_with_its_origin(study: Study) -> set[str]:
    """The columns whose terms change with the origin. Groups and most splines move with it."""
    found = set()
    for factor in configs.factors(study.get("formula")):
        if re.fullmatch(r"\w+|rcs\(.*|I\(\w+ / 10\)", factor):
            found |= words(factor)
    return found


def _renamed(study: Study, names: dict[str, str]) -> Study:
    columns = {name: study.frame[name].replace(names) for name in cohorts.LEVELS}
    return Study(study.frame.assign(**columns), reworded(study.keys, names))


def _with_names(row: Row, names: dict[str, str]) -> Row:
    return replace(row, name=reworded(row.name, names), group=reworded(row.group, names))


def levels_renamed(study: Study, dice: Dice) -> Twin:
    """The reference of `smoking` stays first. Every other level takes another place."""
    names = {"current": "a_now", "former": "z_once", "never": "m_not", "meat": "steak"}
    names |= {"east": "sunrise", "west": "evening"}
    return Twin(_renamed(study, names), lambda row: _with_names(row, names))


def reference_changed(study: Study, dice: Dice) -> Twin | None:
    """Needs `smoking` in a model. Tests and risks stay.

    What is measured from the reference level is exempt: the baseline hazard, the coefficients of
    `smoking`, and the main effect of a factor that interacts with it.
    """
    if "smoking" not in words(" ".join(study.formulas())):
        return None
    names = {"former": "abstains"}
    twin = _renamed(study, names)
    if study.has("categorical.smoking"):
        twin = twin.with_keys(categorical=twin.get("categorical") | {"smoking": None})

    def exempt(row: Row) -> bool:
        if row.kind == "cumulative_hazard":
            return "smoking" in words(study.get("formula"))
        if _is_of_a_coefficient(row) and "smoking" in _columns_of(row):
            return True
        is_main_effect = _is_main_effect_at_zero_of("smoking", row, study)
        return is_main_effect and row.table != "proportional_hazards"

    return Twin(twin, lambda row: _with_names(row, names), exempt, recodes=True)


def _with_factor(study: Study, old: str, new: str) -> Study:
    twin = study.with_keys(formula=study.get("formula").replace(old, new))
    if study.get("periods.terms") == [old]:
        twin = twin.with_keys(periods=study.get("periods") | {"terms": [new]})
    return twin


def condition_as_codes(study: Study, dice: Dice) -> Twin | None:
    """Needs `I(sex == 2)` in the formula. The codes 1 and 2 are the same term, shifted by 1.

    So the exemptions are those of a shift. Only a 0/1 term has rows in `levels`.
    """
    condition = "I(sex == 2)"
    if condition not in study.get("formula"):
        return None
    twin = _with_factor(study, condition, "sex")
    causes = study.get("competing", {})
    with_their_own = tuple(f"{name}/" for name in causes if "formula" in causes[name])

    def expected(row: Row) -> Row | None:
        if row.table == "levels" and condition in row.name:
            return None
        if row.name.startswith(with_their_own):
            return row
        return replace(row, name=row.name.replace(condition, "sex"))

    def exempt(row: Row) -> bool:
        return row.kind == "cumulative_hazard" or _depends_on_the_origin_of("sex", row, twin)

    return Twin(twin, expected, exempt, recodes=True)


def modifier_as_category(study: Study, dice: Dice) -> Twin | None:
    """Needs `grade` as a modifier, and as one slope of its own in the formula.

    The further fit gives each grade its own effect, so it is the same with `C(grade)`. Nothing else
    is, and with calibration the weights may come from the formula too.
    """
    if "grade" not in study.get("subgroups.by", []) or study.has("calibration"):
        return None
    if "grade" not in study.get("formula").split(" + ") or study.has("categorical.grade"):
        return None
    if study.get("periods.terms") == ["grade"]:
        return None
    twin = _with_factor(study, "grade", "C(grade)")
    return Twin(twin, exempt=lambda row: " | grade" not in row.name, recodes=True)


def copies_renumbered(study: Study, dice: Dice) -> Twin | None:
    """Needs `imputations`. The copies are numbered, and stacked, the other way round."""
    if not study.has("imputations"):
        return None
    last = study.frame["copy"].max()
    numbers = {number: last + 1 - number for number in range(1, last + 1)}
    frame = study.frame.assign(copy=study.frame["copy"].replace(numbers))
    names = {f"copy_{old}": f"copy_{new}" for old, new in numbers.items()}
    twin = study.with_frame(frame.sort_values("copy", kind="stable"))
    return Twin(twin, lambda row: _with_names(row, names))
