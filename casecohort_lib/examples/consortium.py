"""A synthetic consortium: four centres, two outcomes on one subcohort, and a panel of proteins."""

import numpy as np
import pandas as pd

from casecohort_lib.examples.draws import flags, follow, subcohort

SEED = 9
CENTRES = {"east": (5000, 450), "north": (8000, 600), "south": (4000, 400), "west": (7000, 500)}
"""The size of each cohort, and of its subcohort."""
PROTEINS = 40
TRUTH = {
    "diabetes": {"log(crp)": 0.3, "bmi": 0.08, "sex[T.male]": 0.25, "smoker": 0.2},
    "chd": {"log(crp)": 0.2, "bmi": 0.03, "sex[T.male]": 0.6, "smoker": 0.55},
}
PROTEIN_TRUTH = {"prot_01": 0.3, "prot_02": -0.25, "prot_03": 0.2}
"""On diabetes, for each standard deviation. The other proteins have no effect.

A model that omits these has coefficients a little nearer 0 than `TRUTH`, by far less than their
standard errors, because the outcome is rare.
"""


def cohort(seed: int = SEED) -> pd.DataFrame:
    """The people of all four centres. CRP and proteins are known for subcohort and cases."""
    random = np.random.default_rng(seed)
    sizes, drawn = zip(*CENTRES.values(), strict=True)
    centre = np.repeat(np.arange(len(sizes)), sizes)
    size = len(centre)
    age = random.uniform(40, 70, size).round(3)
    male = flags(0.45, size, random)
    smoker = flags(0.25, size, random)
    bmi = random.normal(25.5 + 0.5 * centre, 4).round(1)
    crp = np.exp(0.06 * (bmi - 26) + 0.3 * smoker + random.normal(0.3, 0.9, size)).round(3)
    panel = random.standard_normal((size, PROTEINS))
    terms = np.column_stack([np.log(crp), bmi - 26, male, smoker])
    closing = age + random.uniform(8, 14, size)

    columns = {
        "id": np.array([f"synthetic-{number}" for number in range(1, size + 1)]),
        "centre": np.take(list(CENTRES), centre),
        "subcohort": subcohort(centre, drawn, random).astype(int),
        "age_entry": age,
    }
    measured = columns["subcohort"] == 1
    through_proteins = panel[:, : len(PROTEIN_TRUTH)] @ list(PROTEIN_TRUTH.values())
    for outcome, rate, more in (("diabetes", 0.0013, through_proteins), ("chd", 0.0009, 0)):
        hazard = rate * np.exp(0.1 * centre + terms @ list(TRUTH[outcome].values()) + more)
        columns[f"age_{outcome}"], case = follow(age, closing, hazard, random)
        columns[outcome] = case.astype(int)
        measured |= case
    columns |= {"sex": np.take(["female", "male"], male), "bmi": bmi, "smoker": smoker}
    columns["crp"] = np.where(measured, crp, np.nan)
    levels = (random.uniform(2, 9, PROTEINS) + random.uniform(0.3, 2, PROTEINS) * panel).round(3)
    for number, level in enumerate(levels.T, 1):
        columns[f"prot_{number:02}"] = np.where(measured, level, np.nan)
    return pd.DataFrame(columns)


def files() -> dict[str, pd.DataFrame]:
    """The example's data by path: all centres together, and each centre's own file."""
    joined = cohort()
    own = {f"data/synthetic-{name}.csv": joined[joined["centre"] == name] for name in CENTRES}
    return {"data/synthetic-consortium.csv": joined, **own}
