"""Slips that should be named, sound studies like them that should not, and scans of nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from casecohort_lib.errors import NoticeKind
from casecohort_lib.simulation.trials.coverage import CASE_COHORT, PROFILES, RISK
from casecohort_lib.simulation.trials.files import Files, measured
from casecohort_lib.simulation.trials.trial import Keys, NullScan, Slip, Sound, Trial

MARKERS = 200
SKEW = 1.5  # the standard deviation of a marker's logarithm
CARRIERS = (0.005, 0.1)  # the rarest and the commonest marker's share of the cohort
# Each of these says that the subcohort holds unlike shares of the cases and of the others.
_SHARES: set[NoticeKind] = {
    "unlike_shares",
    "sample_as_cohort",
    "flag_is_assayed",
    "flag_is_controls",
}


def guards(files: Files) -> Iterator[Trial]:
    """Sound studies, and then one study for each slip, with the kinds of message that name it."""
    whole = files.case_cohort
    case, member, sampled = files.case, files.member, files.sampled
    sizes, stratum = files.stratum_sizes, files.people.stratum
    weight = np.where(case, 1, (np.bincount(stratum) / np.bincount(stratum, member))[stratum])
    alone = whole.assign(weight=weight)[sampled]
    own = {"weights": {"column": "weight"}}
    sized = {"cohort_size": sizes}
    some = member | (case & files.toss(0.3))
    profiles = {name: x | {"centre": 0} for name, x in PROFILES.items()}
    centres = {"baseline_strata": "centre", "risk": RISK | {"profiles": profiles}}

    def sound(name: str, frame: pd.DataFrame, keys: Keys) -> Sound:
        return Sound(name, frame, {**CASE_COHORT, **keys})

    def slip(
        name: str, signs: set[NoticeKind], frame: pd.DataFrame, keys: Keys | None = None
    ) -> Slip:
        return Slip(name, frame, {**CASE_COHORT, **(keys or {})}, signs)

    yield sound("Sound", whole, centres)
    yield sound("Sound.Sizes", alone, sized | {"id": None})
    yield sound("Sound.Weights", alone, own)
    yield sound("Sound.Lost", measured(files.cohort, sampled & files.toss(0.85)), {})

    aged = files.cohort.assign(age_out=files.cohort["age"] + files.cohort["years"])
    on_age: Keys = {"entry": "age", "time": "age_out", "risk": None}
    yield sound("Sound.AgeScale", measured(aged), on_age)
    yield sound("Sound.AgeScale.Cohort", aged, {**on_age, "subcohort": None, "strata": None})

    exposed = whole["id"] == files.random.choice(np.flatnonzero(case & ~member))
    frame = whole.assign(rare=exposed.astype(float))
    yield slip("OneExposedCase", {"fragile"}, frame, {"formula": "x3 + rare", "risk": None})

    yield slip("SampleAsCohort", {"sample_as_cohort"}, alone)
    frame = files.mortal
    yield slip("SecondOutcome", _SHARES, frame[member | frame["case"] | frame["died"]])
    doubled = {"cohort_size": {name: 2 * size for name, size in sizes.items()}}
    yield slip("SizesDoubled", _SHARES, alone, doubled)
    yield slip("FlagMeansAssayed", {"flag_is_assayed"}, whole.assign(subcohort=sampled))
    yield slip("FlagMeansControl", {"flag_is_controls"}, whole.assign(subcohort=member & ~case))

    scaled = alone["weight"] / alone["weight"].mean()
    yield slip("WeightsOfMeanOne", {"weight_out_of_range"}, alone.assign(weight=scaled), own)
    yield slip(
        "WeightsTooLarge", {"weights_of_cases"}, alone.assign(weight=16 * alone["weight"]), own
    )
    frame = whole.assign(weight=np.where(case & ~member, 1 / 0.3, weight))[some]
    yield slip("CaseWeights", {"weights_of_cases"}, frame, own)
    frame = whole.assign(weight=np.where(case & ~member, 1 / 0.3, 1))[some]
    keys = sized | {"missing": {"weights": {"column": "weight"}}}
    yield slip("CaseWeightsAsLosses", {"weights_of_cases"}, frame, keys)
    yield slip("SomeCasesAssayed", {"unlike_losses"}, measured(files.cohort, some))

    formula = "x3 + x3:log(years)"
    yield slip("ExitInFormula", {"outcome_in_terms"}, whole, {"formula": formula, "risk": None})
    frame = whole.assign(days=(365.25 * whole["years"]).round())
    yield slip("DaysInFormula", {"outcome_in_terms"}, frame, {"formula": "x3 + days", "risk": None})
    yield slip("SubsetOnExit", {"subset_on_exit"}, whole, {"subset": "years > 2"})
    frame = alone.assign(entry=np.where(alone["subcohort"], 0, 0.9999 * alone["years"]))
    yield slip("BarlowEntry", {"prepared_entry"}, frame, sized | {"entry": "entry"})
    as_cohort: Keys = {"entry": "entry", "subcohort": None, "strata": None}
    yield slip("PrenticeEntryAsCohort", {"prepared_entry"}, frame, as_cohort)

    closing = np.where(whole["centre"] == 0, 4, np.inf)
    frame = measured(files.followed(files.failure, np.minimum(files.people.censoring, closing)))
    yield slip("ShortStratum", {"short_stratum"}, frame, centres)

    frame = pd.concat([alone, alone[alone["case"] & alone["subcohort"]].assign(case=False)])
    yield slip("RepeatedRows", {"repeated_people"}, frame, sized | {"id": None})
    frame = whole.assign(x1=whole["x1"].mask(sampled & files.toss(0.02), -99))
    yield slip("MissingCode", {"missing_code"}, frame)


def scans(files: Files) -> Iterator[Trial]:
    """Scans of markers that have no effect: skewed ones, and rare ones."""
    sample = files.case_cohort[files.sampled].reset_index(drop=True)
    names = [f"m{at}" for at in range(MARKERS)]
    shape = (len(sample), MARKERS)
    keys = CASE_COHORT | {
        "cohort_size": files.stratum_sizes,
        "formula": "exposure + x3",
        "risk": None,
        "scan": {"columns": names, "batches": 1},
    }
    for name, markers in (
        ("Skewed", files.random.lognormal(0, SKEW, shape)),
        ("Rare", 1.0 * (files.random.random(shape) < np.geomspace(*CARRIERS, MARKERS))),
    ):
        yield NullScan(name, sample.join(pd.DataFrame(markers, columns=names)), keys)
