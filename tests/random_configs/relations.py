"""Twins: the same study after a choice that has no meaning.

A relation returns None where it does not apply. An exemption must follow from the statistics or
from a definition in the manual, and never from what the code happens to do.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from casecohort_lib.study.table_one import FOLLOW_UP
from tests.random_configs import cohorts, configs, designs
from tests.random_configs.comparing import Row
from tests.random_configs.study import Dice, Study, reworded, words


@dataclass(frozen=True)
class Twin:
    study: Study
    expected: Callable[[Row], Row | None] = lambda row: row
    """What a row of the first run becomes in the twin, or None if the twin should lack it."""
    exempt: Callable[[Row], bool] = lambda row: False
    """The rows, as the twin names them, whose meaning differs between the two."""
    part: str = ""
    """The group or marker that the twin runs alone. Among others, one that admits no estimate is
    named and the rest go on. Alone, it is refused."""
    recodes: bool = False
    """Whether the twin codes the model's terms in another way. Where a group of `by` has a term
    with no estimate, which others lack one depends on the coding. That group is then exempt, and
    so are the pools."""


ESTIMATE = ("estimate", "std_error", "conf_low", "conf_high")
VARIANCES = ("variance", "variance_phase1", "variance_phase2", "variance_phase3", "variance_robust")
COMPARISONS = ("risk_difference", "risk_ratio", "attributable_fraction")
MODEL_RISKS = ("cumulative_hazard", "pure_risk", "absolute_risk", *COMPARISONS)
OBSERVED = ("incidence_rate", "observed_risk")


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


def rows_shuffled(study: Study, dice: Dice) -> Twin | None:
    """Needs `id`."""
    if not study.has("id"):
        return None
    return Twin(study.with_frame(study.frame.iloc[dice.numbers.permutation(len(study.frame))]))


def _split(study: Study, dice: Dice, earlier_status: float) -> Twin | None:
    """Needs follow-up. The manual gives no standardised risks and no tenths with `episodes`.

    Episodes need `id`, and Borgan's third estimator draws its swaps by it, so that must have one.
    """
    if not study.has("time") or (study.get("estimator") == "borgan_iii" and not study.has("id")):
        return None
    twin = cohorts.split_rows(study, dice, earlier_status)
    if study.has("risk.standardize"):
        pairs = [pair for pair in study.get("risk.compare", []) if "as_is" not in pair]
        twin = twin.with_keys(
            risk=study.get("risk") | {"standardize": None, "compare": pairs or None}
        )

    def expected(row: Row) -> Row | None:
        is_standardised = words(row.name) & set(study.get("risk.standardize", ()))
        return None if is_standardised or row.table == "risk_tenths" else row

    return Twin(twin, expected)


def rows_split(study: Study, dice: Dice) -> Twin | None:
    return _split(study, dice, earlier_status=0)


def rows_split_with_empty_status(study: Study, dice: Dice) -> Twin | None:
    """As Stata's stsplit leaves the earlier rows."""
    return _split(study, dice, earlier_status=math.nan)


def time_rescaled(study: Study, dice: Dice) -> Twin | None:
    """Needs follow-up. Times and person-time grow by the factor, and rates shrink by it."""
    if not study.has("time"):
        return None
    factor = dice.one(365.25, 12, 0.1)
    twin = cohorts.without_dates(study)
    times = twin.frame.columns.intersection(["t_in", "t_out"])
    twin = twin.with_frame(twin.frame.assign(**{name: twin.frame[name] * factor for name in times}))

    def scaled(values: list) -> list:
        return [None if value is None else value * factor for value in values]

    if study.has("follow_up"):
        twin = twin.with_keys(follow_up=scaled(study.get("follow_up")))
    if study.has("periods"):
        twin = twin.with_keys(
            periods=study.get("periods") | {"cuts": scaled(study.get("periods.cuts"))}
        )
    if study.has("risk"):
        intervals = [scaled(interval) for interval in study.get("risk.intervals")]
        twin = twin.with_keys(risk=study.get("risk") | {"intervals": intervals})

    def expected(row: Row) -> Row:
        if row.kind == "incidence_rate":
            row = row.changed(ESTIMATE, times=1 / factor).changed(VARIANCES, times=factor**-2)
        if row.table == "description" and FOLLOW_UP in row.name.split(" ; "):
            row = row.changed(("value", "lower_quartile", "upper_quartile"), times=factor)
        return row.changed(("start", "end", "time", "person_time"), times=factor)

    return Twin(twin, expected)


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


def group_as_subset(study: Study, dice: Dice) -> Twin | None:
    """Needs `by`, and a model that learns nothing: under `by`, all groups share knots and scales.

    For that reason, groups of `quantiles` outside the model are exempt too, as are the medians of
    a `cut` with the trend through them, and the points at which a spline's curve is drawn.

    A domain keeps the whole sample's weights. If the subset would be one while the group has
    weights of its own, the twin is a file of the group's rows, which nested controls do not allow.
    """
    learning = {"quantiles", "center", "scale", "poly", "df"}
    formulas = " ".join(study.formulas())
    if (
        not study.has("by")
        or words(formulas) & learning
        or re.search(r"rcs\([^=]*?, 3\)", formulas)
    ):
        return None
    group = dice.choice(cohorts.LEVELS["centre"][:2])
    condition = f"centre == '{group}'"
    if study.has("subset"):
        condition = f"{condition} and ({study.get('subset')})"

    def expected(row: Row) -> Row | None:
        return replace(row, group="").without("median") if row.group == group else None

    def exempt(row: Row) -> bool:
        is_of_quantiles = "quantiles" in words(row.name) or re.search(r"\bQ\d", row.name)
        return bool(is_of_quantiles) or row.kind.startswith("trend") or row.table == "ratio_curves"

    twin = study.with_keys(by=None, pooling=None)
    is_sample = study.has("subcohort", "sampled") and study.frame["measured"].all()
    group_is_a_domain = is_sample and "centre" not in study.get("strata", [])
    subset_is_a_domain = is_sample or bool(words(study.get("subset", "")) & set(cohorts.ASSAYED))
    if group_is_a_domain == subset_is_a_domain:
        return Twin(twin.with_keys(subset=condition), expected, exempt, part=group)
    if study.has("nested"):
        return None
    for key in ("cohort_size", "sampling_fraction"):
        if isinstance(study.get(key), dict):
            own = {name: each for name, each in study.get(key).items() if group in words(name)}
            twin = twin.with_keys(**{key: own})
    own_rows = study.frame[study.frame["centre"] == group]
    return Twin(twin.with_frame(own_rows), expected, exempt, part=group)


def marker_alone(study: Study, dice: Dice) -> Twin | None:
    """Needs `scan`. With `per_sd`, its estimates are those of the single analysis times `sd`."""
    if not study.has("scan") or "exposure" not in words(study.get("formula")):
        return None
    marker = dice.choice(cohorts.MARKERS[:2])
    twin = Study(study.frame, reworded(study.keys, {"exposure": marker})).with_keys(scan=None)

    def expected(row: Row) -> Row | None:
        if marker not in words(row.name):
            return None
        if row.table == "pooled":
            return row.without("q_value")
        if study.has("scan.per_sd"):
            sd = row.numbers["sd"]
            row = row.changed(ESTIMATE, times=1 / sd).changed(VARIANCES, times=sd**-2)
        return replace(row, table="estimates", kind="log_hr", name=row.name.partition(" ; ")[2])

    def exempt(row: Row) -> bool:
        """A scan gives the marker's log hazard ratios alone, for each group's own `sd`."""
        if row.table == "pooled" and study.has("scan.per_sd"):
            return True
        is_ratio = row.table in ("estimates", "pooled") and row.kind == "log_hr"
        return not (is_ratio and marker in words(row.name))

    return Twin(twin, expected, exempt, part=marker)


def sample_for_cohort(study: Study, dice: Dice) -> Twin | None:
    """Needs a sample of the cohort's file, and nothing that reads or counts the others' rows.

    Weights are counted within a subset, a group or those left after a lag, which the sample's file
    cannot do unless the groups are strata. The older estimators count without the lost, while a
    stated size stands as it is. If cases were sampled, the cohort's file gives the hazard its
    events, and the sample's can only estimate them: the model's risks are then exempt.
    """
    frame = study.frame
    if not study.has("subcohort", "sampled") or frame["measured"].all():
        return None
    if configs.needs_the_cohort(study) or study.has("subset") or study.get("follow_up", [0])[0]:
        return None
    if study.has("by") and study.get("by") not in study.get("strata", []):
        return None
    any_lost = frame.loc[frame["measured"], cohorts.ASSAYED].isna().any(axis=None)
    if study.get("estimator") in designs.OLDER and any_lost:
        return None
    lacks_events = study.has("sampled") or study.has("competing")

    def exempt(row: Row) -> bool:
        if row.table == "description":  # the cohort's file describes everyone from their own rows
            return True
        if row.kind in ("cumulative_hazard", "pure_risk"):
            return study.has("sampled")
        return lacks_events and (row.kind in MODEL_RISKS or row.table == "risk_tenths")

    return Twin(designs.sample_alone(study, as_fractions=dice.chance(0.3)), exempt=exempt)


def _comes_from(row: Row, study: Study) -> set[str]:
    """The further keys without which there is no such row."""
    if row.kind in ("contrast", "log_contrast"):
        return {"contrasts"}
    is_of_their_term = row.name.startswith(f"{study.get('subgroups.term')}")
    if " | " in row.name and is_of_their_term:
        return {"subgroups"}
    if row.table == "subgroup_counts" and row.name:
        return {"subgroups"}
    if row.table == "description":
        return {"describe"}
    if row.kind.startswith("competing") or row.kind == "outcomes":
        return {"competing"}
    if row.kind == "absolute_risk":
        return {"competing", "risk"}
    if row.kind in OBSERVED or row.table == "incidence_curves":
        return {"incidence", "risk"}
    if row.kind.startswith("c_index") or row.table == "risk_tenths":
        return {"performance", "risk"}
    return {"risk"} if row.kind in MODEL_RISKS else set()


def keys_left_out(study: Study, dice: Dice) -> Twin | None:
    """Some further keys go, and with them their own rows. `risk` stays if it builds auxiliaries.

    Without `competing`, comparisons, observed risks and tenths are of pure risks in place of
    absolute ones. Without `reference`, a spline's curve is drawn against another value.
    """
    further = ["contrasts", "subgroups", "describe", "competing", "incidence", "performance"]
    further += ["reference", "labels"]
    method = study.get("calibration.auxiliaries", ["shin"]) if study.has("calibration") else []
    if not {"shin", "breslow_lumley"} & set(method):
        further.append("risk")
    present = [key for key in further if study.has(key)]
    if not present:
        return None
    gone = set(dice.some(present, len(present)))
    if "risk" in gone:
        gone |= {"competing", "incidence", "performance"}

    def exempt(row: Row) -> bool:
        if row.table in ("ratio_curves", "pooled_curves"):
            return "reference" in gone and study.has("reference")
        counts_causes = row.kind in (*COMPARISONS, "observed_risk")
        counts_causes |= row.table in ("incidence_curves", "risk_tenths")
        return counts_causes and "competing" in gone and study.has("competing")

    twin = study.with_keys(**dict.fromkeys(gone))
    return Twin(twin, lambda row: None if _comes_from(row, study) & gone else row, exempt)


RELATIONS = {
    rows_shuffled: 0.15,
    rows_split: 0.25,
    rows_split_with_empty_status: 0.15,
    time_rescaled: 0.2,
    covariates_shifted: 0.3,
    levels_renamed: 0.1,
    reference_changed: 0.35,
    condition_as_codes: 1,
    modifier_as_category: 1,
    copies_renumbered: 1,
    group_as_subset: 1,
    marker_alone: 1,
    sample_for_cohort: 0.6,
    keys_left_out: 0.3,
}
"""How often each is checked where it applies. A twin costs as much as a first run."""
