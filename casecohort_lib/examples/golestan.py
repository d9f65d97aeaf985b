"""A synthetic cohort with the design of section 8 of Etievant and Gail (2024).

The size, the strata and the model's terms follow that analysis of the Golestan Cohort. Every
distribution and coefficient is made up.
"""

import numpy as np
import pandas as pd

from casecohort_lib.examples.draws import flags, follow, subcohort

SEED = 8
SIZE = 30_000
TRUTH = {
    "male": 0.35,
    "wealth": -0.25,
    "smoking[T.former]": 0.3,
    "smoking[T.current]": 0.65,
    "morbidity": 0.6,
    "male:smoking[T.former]": -0.1,
    "male:smoking[T.current]": -0.2,
}


def cohort(seed: int = SEED) -> pd.DataFrame:
    """The whole cohort. Wealth is known only for the subcohort and for those who died."""
    random = np.random.default_rng(seed)
    male = flags(0.42, SIZE, random)
    rural = flags(0.8, SIZE, random)
    turkmen = flags(0.74, SIZE, random)
    age = (36 + 45 * random.beta(1.8, 3.3, SIZE)).round(3)
    band = np.digitize(age, [45, 50, 55])
    married = flags(0.97 - 0.005 * (age - 36), SIZE, random)
    schooling = random.standard_normal(SIZE) + 0.8 * male - 0.6 * rural - 0.03 * (age - 50)
    education = np.digitize(schooling, [0.4, 1.1, 1.5, 2.2])
    wealth = 0.25 * education - 0.5 * rural + 0.1 * turkmen + 0.1 * married
    wealth = (wealth + random.normal(0, 0.6, SIZE)).round(3)
    standing = np.digitize(wealth + random.normal(0, 0.3, SIZE), [-0.6, -0.1, 0.45])
    lot = random.random(SIZE)
    current = lot < 0.1 + 0.25 * male
    former = lot > 0.95 - 0.1 * male
    morbidity = flags(0.25 + 0.008 * (age - 36), SIZE, random)

    terms = [male, wealth, former, current, morbidity, male * former, male * current]
    hazard = 0.0036 * np.exp(np.column_stack(terms) @ list(TRUTH.values()))
    exit_, died = follow(age, age + random.uniform(11, 16, SIZE), hazard, random)
    # About one non-case for each case, in each of the 16 strata. The sizes come from the deaths
    # that each stratum can expect, as they would in a design fixed beforehand.
    stratum = 8 * male + 4 * rural + band
    expected = np.bincount(stratum, -np.expm1(-22 * hazard * np.exp(0.08 * (age - 50))))
    sizes = np.minimum(expected / (1 - expected / np.bincount(stratum)), 0.7 * np.bincount(stratum))
    member = subcohort(stratum, sizes.astype(int).tolist(), random)
    cardiovascular = random.random(SIZE) < 0.36 + 0.1 * current + 0.12 * morbidity
    return pd.DataFrame(
        {
            "id": [f"synthetic-{number}" for number in range(1, SIZE + 1)],
            "age_entry": age,
            "age_exit": exit_,
            "died": died.astype(int),
            "subcohort": member.astype(int),
            "male": male,
            "residence": np.take(["urban", "rural"], rural),
            "age_band": np.take(["36-44", "45-49", "50-54", "55-80"], band),
            "smoking": np.take(["never", "former", "current"], former + 2 * current),
            "morbidity": morbidity,
            "turkmen": turkmen,
            "married": married,
            "education": np.take(["nil", "primary", "middle", "high", "college"], education),
            "ses": np.take(["low", "low_medium", "medium_high", "high"], standing),
            "wealth": np.where(member | died, wealth, np.nan),
            "cause": np.take(["alive", "other", "cardiovascular"], died * (1 + cardiovascular)),
        }
    )


def files() -> dict[str, pd.DataFrame]:
    """The example's data, by the path at which it is written."""
    return {"data/synthetic-golestan.csv": cohort()}
