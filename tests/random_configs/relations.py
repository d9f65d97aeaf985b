"""Twins whose rows or times are laid out in another way, and the table of all relations."""

import math

from casecohort_lib.study.table_one import FOLLOW_UP
from tests.random_configs import cohorts
from tests.random_configs.comparing import Row
from tests.random_configs.parts import (
    group_as_subset,
    keys_left_out,
    marker_alone,
    sample_for_cohort,
)
from tests.random_configs.recodings import (
    condition_as_codes,
    copies_renumbered,
    covariates_shifted,
    levels_renamed,
    modifier_as_category,
    reference_changed,
)
from tests.random_configs.study import Dice, Study, words
from tests.random_configs.twin import ESTIMATE, VARIANCES, Twin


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

    def exempt(row: Row) -> bool:
        """Beside its even grid, an observed curve has points at the round times of its unit."""
        if row.table != "incidence_curves":
            return False
        start, end = row.numbers["start"], row.numbers["end"]
        steps = 50 * (end - start) / (max(end for _, end in twin.get("risk.intervals")) - start)
        return abs(steps - round(steps)) > 1e-6

    return Twin(twin, expected, exempt)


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
