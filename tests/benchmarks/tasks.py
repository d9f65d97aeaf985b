"""One measurement, in a process of its own so that its peak memory is its own.

python -m tests.benchmarks.tasks TASK '{"argument": ...}' prints its timings and answers as JSON.
"""

import json
import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from tests.benchmarks import studies


def timed(work, repeats, warm_up=None):
    """After a run that is not timed: it pays for imports, as R's `library` calls do."""
    (warm_up or work)()
    seconds = []
    for _ in range(repeats):
        result = None  # or two results would be in memory at once
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return seconds, result


def answers(estimates):
    beta, risk = (estimates[estimates["quantity"] == each] for each in ("log_hr", "pure_risk"))
    return {
        "beta": beta["estimate"].tolist(),
        "variance": beta["variance"].tolist(),
        "robust": beta["variance_robust"].tolist(),
        "risk": [*risk["estimate"][:1], *risk["variance"][:1]],
    }


def analysis(study, repeats, warm_up=None, tables=(), **shape):
    """`warm_up` is the shape of a smaller study. `tables` are made only when asked for."""
    from casecohort_lib import analyze

    def work_on(frame, keys):
        def work():
            result = analyze(frame, **keys)
            for table in tables:
                result.table(table)
            return result

        return work

    make = getattr(studies, study)
    first = warm_up and work_on(*make(**{**shape, **warm_up}))
    seconds, result = timed(work_on(*make(**shape)), repeats, first)
    if study == "markers":
        return {"seconds": seconds, "beta": result.scan["estimate"].tolist()}
    return {"seconds": seconds, **answers(result.estimates)}


def checks(study, repeats, **shape):
    """The median processor time of an analysis, with its tables checked and without."""
    from casecohort_lib import analyze
    from casecohort_lib.study.schemas import unchecked

    frame, keys = getattr(studies, study)(**shape)
    analyze(frame, **keys)
    seconds = {"checked": [], "unchecked": []}
    for _ in range(repeats):
        for name, setting in (("checked", nullcontext), ("unchecked", unchecked)):
            start = time.process_time()
            with setting():
                analyze(frame, **keys)
            seconds[name].append(time.process_time() - start)
    return {name: float(np.median(each)) for name, each in seconds.items()}


def prediction(sampled, people):
    from casecohort_lib import analyze

    frame, keys = studies.risks(sampled, "competing")
    result = analyze(frame, **keys)
    random = np.random.default_rng(1)
    new = frame[["age", "sex"]].sample(people, replace=True, random_state=1)
    new["x"] = random.normal(size=people)
    seconds, risks = timed(
        lambda: result.predict_risk(new, 0, 8), 1, lambda: result.predict_risk(new[:10], 0, 8)
    )
    assert risks.columns.str.contains("absolute").any() or "absolute_risk" in set(risks["quantity"])
    return {"seconds": seconds}


def cch(repeats, size):
    import survival

    frame, keys = studies.sample(size)
    formula = f"Surv(time, status) ~ {keys['formula']}"
    seconds, fit = timed(
        lambda: survival.cch(formula, frame, "subcohort", "id", cohort_size=size), repeats
    )
    return {"seconds": seconds, "beta": list(survival.coef(fit))}


def write(study, folder, file, **shape):
    """The study as a data file and a config."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    frame, keys = getattr(studies, study)(**shape)
    table = pa.table({name: pa.array(column, from_pandas=True) for name, column in frame.items()})
    Path(folder).mkdir(exist_ok=True)
    if file.endswith(".csv"):
        pyarrow.csv.write_csv(table, Path(folder, file))
    else:
        pyarrow.parquet.write_table(table, Path(folder, file), use_dictionary=False)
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
