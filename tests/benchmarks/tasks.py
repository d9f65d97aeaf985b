"""One measurement, in a process of its own so that its peak memory is its own.

python -m tests.benchmarks.tasks TASK '{"argument": ...}' prints its timings and answers as JSON.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from tests.benchmarks import studies


def timed(work, repeats):
    """After one run that is not timed: it pays for imports, as R's `library` calls do."""
    seconds = []
    for _ in range(repeats + 1):
        result = None  # or two results would be in memory at once
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return seconds[1:], result


def answers(estimates):
    beta, risk = (estimates[estimates["quantity"] == each] for each in ("log_hr", "pure_risk"))
    return {
        "beta": beta["estimate"].tolist(),
        "variance": beta["variance"].tolist(),
        "robust": beta["variance_robust"].tolist(),
        "risk": [*risk["estimate"][:1], *risk["variance"][:1]],
    }


def analysis(study, repeats, **shape):
    from casecohort_lib import analyze

    frame, keys = getattr(studies, study)(**shape)
    seconds, result = timed(lambda: analyze(frame, **keys), repeats)
    if "scan" in keys:
        scan = result.scan
        return {"seconds": seconds, "beta": scan["estimate"].tolist()}
    return {"seconds": seconds, **answers(result.estimates)}


def prediction(repeats, people):
    from casecohort_lib import analyze

    frame, keys = studies.cohort(100_000)
    result = analyze(frame, **keys)
    new = frame.dropna().sample(people, replace=True, random_state=1)
    return {"seconds": timed(lambda: result.predict_risk(new, 1, 6), repeats)[0]}


def _arrays(shape):
    frame, keys = studies.weighted_sample(**shape)
    entry = frame["entry"].to_numpy() if shape["delayed"] else None
    columns = (frame[name].to_numpy() for name in ("time", "status", "weight"))
    return entry, *columns, frame[keys["formula"].split(" + ")].to_numpy()


def engine(repeats, **shape):
    """The fit and the influences from arrays, risk sets included."""
    from casecohort_lib.stats.cox import PartialLikelihood, fit_cox
    from casecohort_lib.stats.risk_sets import FollowUp, RiskSets

    entry, exit_, status, weights, x = _arrays(shape)

    def work():
        risk_sets = RiskSets.of(FollowUp(exit_, status == 1, entry))
        fit = fit_cox(PartialLikelihood(risk_sets, x, weights)).fit
        influences = fit.derivatives().total()
        influences *= weights[:, None]
        return fit.beta, influences.T @ influences

    seconds, (beta, robust) = timed(work, repeats)
    return {"seconds": seconds, "beta": beta.tolist(), "robust": robust.diagonal().tolist()}


def rust_engine(repeats, **shape):
    from survival.regression import coxph_fit

    entry, exit_, status, weights, x = _arrays(shape)
    status, x = status.astype(np.int32), np.ascontiguousarray(x)
    options = {"entry": entry, "weights": weights, "method": "breslow", "robust": True}
    options["cluster"] = np.arange(len(x), dtype=np.int32)
    seconds, fit = timed(lambda: coxph_fit(exit_, status, x, **options), repeats)
    return {"seconds": seconds, "beta": list(fit.coefficients), "robust": np.diag(fit.var).tolist()}


def rust_formula(repeats, **shape):
    import survival

    frame, keys = studies.weighted_sample(**shape)
    formula = f"Surv({'entry, ' * shape['delayed']}time, status) ~ {keys['formula']}"
    options = {"weights": "weight", "ties": "breslow", "robust": True, "timefix": False}
    options["id"] = np.arange(len(frame))
    seconds, fit = timed(lambda: survival.coxph(formula, frame, **options), repeats)
    robust = np.diag(survival.vcov(fit)).tolist()
    return {"seconds": seconds, "beta": list(survival.coef(fit)), "robust": robust}


def write(study, folder, file, **shape):
    """The study as a data file and a config."""
    import pyarrow as pa
    import pyarrow.csv

    frame, keys = getattr(studies, study)(**shape)
    Path(folder).mkdir(exist_ok=True)
    if file.endswith(".csv"):
        pyarrow.csv.write_csv(pa.Table.from_pandas(frame), Path(folder, file))
    else:
        frame.to_parquet(Path(folder, file))
    Path(folder, "config.yaml").write_text(json.dumps({"data": file, **keys}))
    return {}


def stored(folder):
    import pandas as pd

    if Path(folder, "scan.parquet").exists():
        scan = pd.read_parquet(Path(folder, "scan.parquet"))
        return {"beta": scan["estimate"].tolist()}
    return answers(pd.read_parquet(Path(folder, "estimates.parquet")))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
