"""Twins that are a part of the study: a group, a marker, the sample, or fewer keys."""

import re
from dataclasses import replace

from tests.random_configs import cohorts, configs, designs
from tests.random_configs.comparing import Row
from tests.random_configs.study import Dice, Study, reworded, words
from tests.random_configs.twin import COMPARISONS, ESTIMATE, MODEL_RISKS, OBSERVED, VARIANCES, Twin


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
