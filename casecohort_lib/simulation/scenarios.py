"""The studies, their scenarios, and the constants that follow from a scenario."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from statistics import NormalDist

from casecohort_lib.errors import InputError, quoted, suggestion

STUDIES = ("main", "weak_proxy", "poststratified", "missing", "extensions", "breslow")
TRIALS = ("designs", "risks", "time", "tests", "guards", "scans", "thin", "small")  # in `trials`
# Each scenario's ten-year risk, cohort size, and non-cases drawn for each case.
_GRID = list(product((0.02, 0.05, 0.1), (5_000, 10_000), (2, 4)))
_TRIALS_GRID = [(0.05, 4_000, 2), (0.1, 4_000, 2)]
_OWN_GRIDS = {
    "thin": [(0.02, 5_000, 2), (0.02, 20_000, 2), (0.1, 4_000, 4)],
    "small": [(0.01, 4_000, 2), (0.0193, 4_000, 2), (0.0375, 4_000, 2)],
}
LARGEST_COHORT = 10_000_000

# Web Tables 1 and 2
X1_CUTS = (-2.0, 1.0)
X2_SHARES = ((0.7, 0.05, 0.25), (0.45, 0.2, 0.35), (0.4, 0.3, 0.3))
ALPHA = (0.05, -0.35)
BETA = (-0.2, 0.25, -0.3)
STRATUM = ((1, 1, 3), (0, 2, 2))  # W, by whether X1 ≥ 0 and then by X2
STRATA = 4
YEARS = 10


@dataclass(frozen=True)
class Scenario:
    """A cohort of n with a ten-year risk near p_y, and k non-cases drawn for each case."""

    study: str
    n: int
    k: int
    p_y: float

    @property
    def name(self) -> str:
        """Spells out the scenario, for paths and seeds."""
        return f"{self.study}-n{self.n}-k{self.k}-p{self.p_y!r}"

    @classmethod
    def named(cls, name: str) -> "Scenario":
        """The scenario that has this `name`."""
        study, n, k, p_y = name.split("-", 3)
        return cls(study, int(n[1:]), int(k[1:]), float(p_y[1:]))

    @property
    def baseline_hazard(self) -> float:
        """The constant hazard at covariates 0 that gives a mean ten-year hazard of `p_y`."""
        return self.p_y / (YEARS * sum(_stratum_moments()[1]))

    @property
    def stratum_sizes(self) -> tuple[float, ...]:
        """The expected number of subjects in each sampling stratum."""
        return tuple(self.n * share for share in _stratum_moments()[0])

    @property
    def stratum_risks(self) -> tuple[float, ...]:
        """The mean ten-year cumulative hazard in each sampling stratum."""
        scale = self.baseline_hazard * YEARS
        return tuple(
            scale * total / share for share, total in zip(*_stratum_moments(), strict=True)
        )

    @property
    def subcohort_sizes(self) -> tuple[int, ...]:
        """The paper's m, for each sampling stratum (section 7.1)."""
        pairs = zip(self.stratum_risks, self.stratum_sizes, strict=True)
        return tuple(math.floor(risk / (1 - risk) * size * self.k + 0.5) for risk, size in pairs)

    @property
    def megabytes(self) -> int:
        """What a cluster job asks for: room for Snakemake itself, and for one replicate."""
        return 600 + self.n // 300

    def minutes(self, replicates: int) -> int:
        """A cluster job's time limit: several times what a slow core takes."""
        slower = 20 if self.study in TRIALS else 1
        return 10 + math.ceil(slower * replicates * (self.n + 10_000) / 1e6)


@cache
def _stratum_moments() -> tuple[list[float], list[float]]:
    """P(W = j) and E{exp(β'X); W = j}, in closed form: exp(sX1) shifts a normal density by s."""
    slope = BETA[0] + BETA[2] * ALPHA[0]
    step = BETA[1] + BETA[2] * ALPHA[1]
    cdf = NormalDist().cdf
    shares, totals = [0.0] * STRATA, [0.0] * STRATA
    edges = sorted([-math.inf, *X1_CUTS, 0.0, math.inf])
    for low, high in pairwise(edges):
        tilted = math.exp((slope**2 + BETA[2] ** 2) / 2) * (cdf(high - slope) - cdf(low - slope))
        for x2, share in enumerate(X2_SHARES[sum(low >= cut for cut in X1_CUTS)]):
            stratum = STRATUM[low >= 0][x2]
            shares[stratum] += share * (cdf(high) - cdf(low))
            totals[stratum] += share * tilted * math.exp(step * x2)
    return shares, totals


def choose(study: str, n: int | None, k: int | None, p_y: float | None) -> list[Scenario]:
    """The study's scenarios, with each value that is given in place of its own."""
    if study not in (studies := STUDIES + TRIALS):
        raise InputError(
            f"--study: there is no study {study!r}.{suggestion(study, studies)} "
            f"The studies are {quoted(studies, len(studies))}."
        )
    if n is not None and not 1 <= n <= LARGEST_COHORT:
        raise InputError(f"--n: the cohort's size must be from 1 to {LARGEST_COHORT:,}, not {n}.")
    if k is not None and not 1 <= k <= LARGEST_COHORT:
        raise InputError(f"--k: give the number of non-cases for each case, such as 2, not {k}.")
    if p_y is not None and not 0 < p_y < 1:
        raise InputError(f"--p-y: the ten-year risk must lie between 0 and 1, not {p_y}.")
    own = _OWN_GRIDS.get(study, _TRIALS_GRID if study in TRIALS else _GRID)
    grid = dict.fromkeys((p_y or risk, n or size, k or ratio) for risk, size, ratio in own)
    scenarios = [Scenario(study, size, ratio, risk) for risk, size, ratio in grid]
    for scenario in scenarios:
        _check_subcohort(scenario)
    return scenarios


def _check_subcohort(scenario: Scenario) -> None:
    flags = f"--n {scenario.n} --k {scenario.k} --p-y {scenario.p_y}"
    if max(scenario.stratum_risks) * (1 + scenario.k) > 1:
        raise InputError(
            f"{flags}: a stratum has fewer than {scenario.k} non-cases for each case. "
            "Lower --k or --p-y."
        )
    if min(scenario.subcohort_sizes) < 2:
        raise InputError(
            f"{flags}: a stratum's subcohort would have fewer than 2 members. "
            "Raise --n, --k or --p-y."
        )
