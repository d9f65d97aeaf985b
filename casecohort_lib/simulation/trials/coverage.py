"""Sound studies, whose intervals should cover and whose tests should hold their size."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from casecohort_lib.simulation.population import BETA, INTERVAL
from casecohort_lib.simulation.trials import truth
from casecohort_lib.simulation.trials.files import (
    ASSAYED,
    CALIPER,
    DEATH_BETA,
    Files,
    measured,
    weighted,
)
from casecohort_lib.simulation.trials.trial import Keys, Sound, Trial
from casecohort_lib.simulation.trials.truth import RATIOS

PROFILES = {name: dict(zip(ASSAYED, x.tolist(), strict=True)) for name, x in truth.PROFILE.items()}
RISK: dict[str, object] = {"intervals": list(INTERVAL), "profiles": PROFILES}
COHORT: dict[str, object] = {
    "id": "id",
    "time": "years",
    "status": "case",
    "formula": "x1 + x2 + x3",
    "risk": RISK,
}
CASE_COHORT = COHORT | {"subcohort": "subcohort", "strata": "stratum"}
CALIBRATED = {"calibration": {"impute": {"x1": "proxy1", "x2": "proxy2", "x3": "proxy3"}}}
DEATHS = {"competing": {"death": {"status": "died"}}}
CHANGE, X3_STEP = 3.0, 0.4


def designs(files: Files) -> Iterator[Trial]:
    """A trial for each way to sample, lose or impute, besides the paper's."""
    cohort, case, member = files.cohort, files.case, files.member
    risks = RATIOS | truth.profile_risks(files.scenario.baseline_hazard)
    trial = partial(Sound, truth=risks)

    yield trial("AlsoSampled", files.with_deaths, CASE_COHORT | {"also_sampled": "died"})

    some = member | (case & files.toss(0.5))
    keys = COHORT | {"sampled": "measured", "strata": "stratum"}
    yield trial("Sampled", measured(cohort, some), keys)
    keys |= {"sampled": True, "weights": {"column": "weight"}}
    yield trial("Sampled.Alone", weighted(cohort, some), keys)

    matching = {"match": "centre", "within": {"age": CALIPER}}
    for name, rules in (("Nested", {}), ("Matched", matching)):
        frame, sets = files.nested(matched=bool(rules), controls=files.scenario.k)
        keys = COHORT | {"sampled": "measured", "nested": {"controls": files.scenario.k, **rules}}
        yield trial(name, frame, keys)
        yield trial(f"{name}.Calib", frame, keys | CALIBRATED)
    keys = COHORT | {"estimator": "conditional", "sets": "set", "time": None, "risk": None}
    yield Sound("Conditional", sets, keys, RATIOS)

    keys = CASE_COHORT | {"estimator": "borgan_iii", "risk": None}
    keys["seed"] = int(files.random.integers(2**31))
    yield Sound("BorganIII", files.case_cohort, keys, RATIOS)

    kept = files.toss(1 / (1 + np.exp(0.5 * case - 0.5 * files.people.proxies[:, 2] - 1.7)))
    keys = CASE_COHORT | {"missing": {"formula": "case + proxy3"}}
    yield trial("Lost.Modelled", measured(cohort, files.sampled & kept), keys)
    keys = CASE_COHORT | {"imputations": "copy", "cohort_size": files.stratum_sizes}
    yield trial("Imputations", files.imputed(kept), keys)

    yield trial("Domain", files.case_cohort, CASE_COHORT | {"subset": "x3 < 0.7"})


def risks(files: Files) -> Iterator[Trial]:
    """Trials of pure and absolute risks, their comparisons, observed risks and C-indices."""
    baseline = files.scenario.baseline_hazard
    risk = RISK | {
        "standardize": {"as_is": {}, "treated": {"x3": truth.TREATED_X3}},
        "compare": [["a", "c"], ["as_is", "treated"]],
    }
    keys = CASE_COHORT | {"risk": risk, "categorical": "x2", "incidence": "x2"}
    pure = keys | {"performance": {"against": "x3"}}
    yield Sound("Pure", files.case_cohort, pure, truth.risks(baseline, mortal=False))

    frame = measured(files.mortal).assign(score=-files.people.proxies[:, 0])
    absolute = truth.risks(baseline, mortal=True) | {
        ("competing_log_hr", "death/x1"): DEATH_BETA[0],
        ("competing_log_hr", "death/x3"): DEATH_BETA[2],
    }
    keys |= DEATHS | {"performance": {"against": {"column": "score"}}}
    yield Sound("Competing", frame, keys, absolute)

    frame = files.with_deaths.assign(score=frame["score"])
    keys |= CALIBRATED | {"also_sampled": "died", "risk": risk | {"limits": "log_log"}}
    yield Sound("Competing.Calib.LogLog", frame, keys, absolute)


def time(files: Files) -> Iterator[Trial]:
    """Trials of hazard ratios that change, covariates that change, and tied times."""
    baseline = files.scenario.baseline_hazard
    steady = RATIOS | truth.profile_risks(baseline)

    frame = measured(files.changing(CHANGE, X3_STEP * files.people.covariates[:, 2]))
    stepped = steady | truth.profile_risks(baseline, CHANGE, X3_STEP)
    stepped["log_hr", "x3:period[1]"] = stepped.pop(("log_hr", "x3"))
    stepped["log_hr", "x3:period[2]"] = BETA[2] + X3_STEP
    keys = CASE_COHORT | {"periods": {"cuts": CHANGE, "terms": "x3"}}
    yield Sound("Periods", frame, keys, stepped)

    keys = CASE_COHORT | {"episodes": True, "entry": "start"}
    yield Sound("Episodes", files.episodes(), keys, steady)

    frame = measured(files.followed(np.ceil(files.failure), np.ceil(files.people.censoring)))
    yield Sound("Efron", frame, CASE_COHORT | {"ties": "efron"}, steady)


def tests(files: Files) -> Iterator[Trial]:
    """Age and `noise` have no effect; X3's is linear, steady and the same in every centre."""
    noise = np.where(files.sampled, files.random.standard_normal(files.size), np.nan)
    frame, keys = files.case_cohort.assign(noise=noise), CASE_COHORT | {"risk": None}

    def trial(name: str, more: Keys, *nulls: tuple[str, str]) -> Sound:
        return Sound(name, frame, {**keys, **more}, nulls=nulls)

    groups, spline = "quantiles(noise, 4)", "rcs(x3, 4)"
    more: Keys = {"formula": f"x1 + x2 + x3 + {groups}"}
    yield trial("Quartiles", more, ("overall", groups), ("trend", groups))
    yield trial("Spline", {"formula": f"x1 + x2 + {spline}"}, ("nonlinear", spline))
    more = {"subgroups": {"term": "x1", "by": "centre"}}
    yield trial("Subgroups", more, ("interaction", "x1 | centre"))
    yield trial("Periods", {"periods": {"cuts": [2.5, 5], "terms": "x3"}}, ("periods", "x3"))

    frame = files.with_deaths
    yield trial("Outcomes", DEATHS | {"also_sampled": "died"}, ("outcomes", "x1"))
