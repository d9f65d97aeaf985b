"""Draw a whole study from a seed. Most of its keys go together, and now and then some do not.

A formula is terms joined by ' + ', and an interaction is two factors joined by ' * '. The only
values of `age` and `bmi` that a text may state are those of LANDMARKS, which a twin moves.
"""

from tests.random_configs import cohorts, designs
from tests.random_configs.study import Dice, Keys, Study, words

LANDMARKS = {"age": (45, 55, 65), "bmi": (24, 28)}

# The ways in which each column may enter a formula. The first is the commonest.
FORMS = {
    "marker": [
        *("marker", "quantiles(marker, 3)", "rcs(marker, 3)", "ns(marker, df=2)"),
        *("scale(marker)", "poly(marker, 2)"),
    ],
    "crp": ["log(crp)", "quantiles(crp, 4)", "rcs(log(crp), 3)", "cut(crp, [2, 4])"],
    "carrier": ["carrier"],
    "age": [
        *("age", "center(age)", "cut(age, [55])", "rcs(age, knots=[45, 55, 65])"),
        *("I(age / 10)", "cr(age, df=3)"),
    ],
    "bmi": ["bmi", "cut(bmi, [24, 28])", "I(bmi >= 28)", "bs(bmi, df=3, degree=2)"],
    "sex": ["sex", "I(sex == 2)", "I(sex == 2)", "C(sex)"],
    "grade": ["grade", "C(grade)"],
    "smoking": ["smoking"],
}
SCANNED_FORMS = ["exposure", "quantiles(exposure, 3)", "log(exposure)", "rcs(exposure, 3)"]
SPLINES = {"rcs", "ns", "bs", "cr", "poly"}

TWO_VALUES = {
    "marker": (4, 2.5),
    "crp": (5, 1.5),
    "carrier": (1, 0),
    "age": (62, 50),
    "bmi": (29, 23),
    "sex": (2, 1),
    "grade": (3, 1),
    "smoking": ("current", "never"),
    "centre": ("north", "east"),
}

# Keys that are added with no regard to the others.
STRAYS = [
    {"estimator": "prentice"},
    {"estimator": "conditional"},
    {"sets": "grade"},
    {"seed": 3},
    {"sampling": "bernoulli"},
    {"nested": {"controls": 1}},
    {"episodes": True},
    {"incidence": ["sex"]},
    {"performance": {}},
    {"reference": {"proxy": 3}},
    {"periods": {"cuts": [200], "terms": ["age"]}},
    {"subgroups": {"term": "proxy", "by": ["sex"]}},
    {"contrasts": {"stray": [{"weight": 1}, {"weight": 0}]}},
    {"calibration": {"auxiliaries": ["marker"]}},
    {"scan": {"columns": ["prot_a"]}},
    {"by": "bmi"},
    {"subset": "age > 200"},
    {"baseline_strata": ["pid"]},
]


def draw(seed: int) -> Study:
    dice = Dice(f"study {seed}")
    study = cohorts.on_a_time_scale(cohorts.people(dice), dice)
    (design,) = dice.choices(list(designs.DESIGNS), list(designs.DESIGNS.values()))
    study = designs.assayed(design(study, dice), dice)
    study = study.with_keys(id="pid" if dice.chance(0.85) else None)
    study = _with_model(study, dice)
    study = _with_selection(study, dice)
    if study.has("time"):
        study = _with_time_keys(study, dice)
    if not study.has("estimator", "scan") and dice.chance(0.65):
        study = _with_risks(study, dice)
    if not study.has("scan"):
        study = _with_further_keys(study, dice)
    study = _with_its_file(study, dice)
    if dice.chance(0.06):
        study = study.with_keys(**dice.choice(STRAYS))
    return study


def factors(formula: str) -> list[str]:
    return [factor for term in formula.split(" + ") for factor in term.split(" * ")]


def _columns(*formulas: str) -> list[str]:
    used = words(" ".join(formulas))
    return [name for name in TWO_VALUES if name in used]


def _form(forms: list[str], dice: Dice) -> str:
    return forms[0] if dice.chance(0.4) else dice.choice(forms)


def _with_model(study: Study, dice: Dice) -> Study:
    exposure = _form(FORMS[dice.one("marker", "marker", "marker", "crp", "carrier")], dice)
    if dice.chance(0.12):
        exposure = _form(SCANNED_FORMS, dice)
        scan = dice.one({"columns": cohorts.MARKERS[:2]}, {"pattern": "prot_*"})
        scan["batches"] = dice.one(1, 2)
        if exposure in ("exposure", "log(exposure)") and dice.chance(0.4):
            scan["per_sd"] = True
        study = study.with_keys(scan=scan)
    others = dice.some(["age", "bmi", "sex", "grade", "smoking"], 3)
    terms = [exposure, *(_form(FORMS[name], dice) for name in others)]
    if dice.chance(0.3):
        at = dice.randrange(len(terms) - 1)
        terms[at : at + 2] = [f"{terms[at]} * {terms[at + 1]}"]
    categorical = {}
    if "grade" in others and dice.chance(0.4):
        categorical["grade"] = dice.one(None, [2, 1, 3])
    if "smoking" in others and dice.chance(0.3):
        categorical["smoking"] = ["never", "former", "current"]
    return study.with_keys(
        formula=" + ".join(terms),
        categorical=categorical or None,
        confidence=dice.one(None, None, None, 0.9),
    )


def _with_selection(study: Study, dice: Dice) -> Study:
    if dice.chance(0.18):
        study = study.with_keys(by="centre", pooling=dice.one(None, {"hartung_knapp": True}))
    if dice.chance(0.18):
        conditions = ["age >= 45", "centre in ['east', 'north']", "proxy > 2", "prot_b > 5"]
        study = study.with_keys(subset=dice.choice(conditions))
    return study


def _with_time_keys(study: Study, dice: Dice) -> Study:
    if dice.chance(0.2) and not study.has("by"):
        unused = [name for name in ("centre", "sex") if name not in words(study.get("formula"))]
        study = study.with_keys(baseline_strata=[dice.choice(unused)])
    if dice.chance(0.25) and study.get("estimator") not in designs.OLDER[1:]:
        study = study.with_keys(ties="efron")
    if dice.chance(0.18):
        study = study.with_keys(follow_up=dice.one([1, None], [0, 8], [0.5, 8.5]))
    if dice.chance(0.18):
        cuts = dice.one([60], [55, 65]) if cohorts.is_on_age_scale(study) else dice.one([4], [3, 6])
        terms = dice.some(factors(study.get("formula")), 1)
        study = study.with_keys(periods={"cuts": cuts, "terms": terms})
    return study


def _causes(study: Study, dice: Dice) -> Keys:
    causes = {"death": dice.one({"status": "died"}, {"status": "cause", "event": [2, 3]})}
    if "event" not in causes["death"] and dice.chance(0.4):
        causes["other"] = {"status": "cause", "event": [3]}
    for cause in causes.values():
        cause |= dice.one(
            {},
            {},
            {"formula": "age + I(sex == 2)", "fit": "cohort"},
            {"formula": "bmi + smoking"},
            {"formula": "log(crp) + age"},
        )
    return causes


def _with_risks(study: Study, dice: Dice) -> Study:
    if dice.chance(0.3):
        study = study.with_keys(competing=_causes(study, dice))
    intervals = dice.one([[1, 8]], [[0, 5]], [[1, 4], [2, 7.5]])
    if cohorts.is_on_age_scale(study):
        intervals = dice.one([[50, 65]], [[48, 60], [55, 70]])
    columns = _columns(*study.formulas(), *study.get("baseline_strata", []))
    risk = {"intervals": intervals}
    compare = []
    if dice.chance(0.8):
        risk["profiles"] = {
            "high": {name: TWO_VALUES[name][0] for name in columns},
            "low": {name: TWO_VALUES[name][1] for name in columns},
        }
        compare.append(["high", "low"])
    if dice.chance(0.3):
        name = dice.choice(_columns(study.get("formula")))
        risk["standardize"] = {"as_is": {}, "all_low": {name: TWO_VALUES[name][1]}}
        compare.append(["as_is", "all_low"])
    if compare and dice.chance(0.6):
        risk["compare"] = compare
    if dice.chance(0.2):
        risk["limits"] = dice.one("log", "log_log")
    study = study.with_keys(risk=risk)
    if dice.chance(0.3):
        study = study.with_keys(incidence=dice.some(["sex", "smoking", "diet", "grade"], 2))
    if dice.chance(0.3):
        rivals = [{"against": {"formula": "age + sex"}}, {"against": {"column": "score"}}]
        study = study.with_keys(performance=dice.one({}, *rivals))
    return study


def _with_further_keys(study: Study, dice: Dice) -> Study:
    formula = study.get("formula")
    columns = _columns(formula)
    if dice.chance(0.3):
        first = {name: TWO_VALUES[name][0] for name in columns}
        name = dice.choice(columns)
        study = study.with_keys(contrasts={"step": [first, first | {name: TWO_VALUES[name][1]}]})
    exposure = formula.split(" + ")[0]
    if " * " not in exposure and dice.chance(0.35):
        modifiers = ["sex", "grade", "smoking", "diet", "cut(age, [55])", "quantiles(bmi, 2)"]
        study = study.with_keys(subgroups={"term": exposure, "by": dice.some(modifiers, 2)})
    curved = [factor for factor in factors(formula) if words(factor) & SPLINES]
    if curved and dice.chance(0.5):
        (name,) = _columns(curved[0])
        study = study.with_keys(reference={name: TWO_VALUES[name][1]})
    if dice.chance(0.3):
        describe = {"columns": dice.some(["age", "sex", "smoking", "diet", "marker", "carrier"], 4)}
        if dice.chance(0.5):
            describe["by"] = dice.one("sex", "diet", "quantiles(marker, 3)", "cut(age, [55])")
        if dice.chance(0.4):
            describe["medians"] = [dice.one("crp", "bmi")]
        study = study.with_keys(describe=describe)
    if dice.chance(0.2):
        labels = {
            "age": {"label": "age at entry", "unit": "years", "per": dice.one(10, "sd")},
            "sex": {"levels": {"1": "men", "2": "women"}},
            "marker": {"label": "the marker"},
        }
        study = study.with_keys(labels=labels)
    return study


def _calibration(study: Study, dice: Dice) -> Keys:
    method = dice.one(None, "shin", "breslow", "breslow_lumley", "columns")
    if method == "columns":
        return {"auxiliaries": dice.some(["proxy", "age", "smoking"], 3)}
    used = words(study.get("formula"))
    impute = {}
    for name in ("marker", "crp", "carrier", "exposure"):
        if name in used:
            impute[name] = {"predictors": dice.one("proxy + age", "proxy + smoking")}
    if "marker" in impute and dice.chance(0.3):
        impute["marker"] = {"column": "proxy"}
    return {"impute": impute} if method is None else {"auxiliaries": [method], "impute": impute}


def _with_its_file(study: Study, dice: Dice) -> Study:
    """Dates or episodes, the cohort's rows or the sample's, and imputed copies."""
    if study.has("time") and not study.has("risk.standardize") and dice.chance(0.15):
        study = cohorts.with_episodes(study, dice)
    elif study.has("time") and not study.has("nested") and dice.chance(0.08):
        study = cohorts.with_dates(study, dice)
    is_sampled = study.has("subcohort", "sampled")
    if is_sampled and not study.has("estimator") and dice.chance(0.3):
        study = study.with_keys(calibration=_calibration(study, dice))
    elif is_sampled and not needs_the_cohort(study) and dice.chance(0.25):
        study = designs.sample_alone(study, as_fractions=dice.chance(0.4))
        if study.has("weights.column", "weights.probabilities"):
            study = study.with_keys(cohort_size=None, sampling_fraction=None)
    if dice.chance(0.12):
        study = cohorts.with_imputed_copies(study, dice).with_keys(missing=None)
    return study


def needs_the_cohort(study: Study) -> bool:
    """Whether the analysis reads the rows of people who were not measured."""
    fits = [cause.get("fit") for cause in study.get("competing", {}).values()]
    return study.has("nested", "calibration") or "cohort" in fits
