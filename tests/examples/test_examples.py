"""The synthetic examples recover what they were drawn from, and `init` writes them."""

from pathlib import Path
from typing import Any

import pandas as pd
import pytest

from casecohort_lib import analyze, shipped
from casecohort_lib.cli.check import check
from casecohort_lib.cli.init import init
from casecohort_lib.config.loading import load_config
from casecohort_lib.errors import InputError
from casecohort_lib.examples import consortium, golestan
from casecohort_lib.report.outline import headlines, warnings
from tests.report.studies import analysed, tables_of


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


def keys_of(example: str, analysis: str) -> dict[str, Any]:
    config = load_config(shipped.ROOT / "config" / f"{example}.yaml")
    return {
        **config,
        **config["analyses"][analysis],
        "data": None,
        "results": None,
        "analyses": None,
        "labels": None,  # some are for the other analyses
    }


def assert_near(rows: pd.DataFrame, truth: dict[str, float]) -> None:
    assert set(rows["term"]) == set(truth)
    assert ((rows["estimate"] - rows["term"].map(truth)).abs() < 3 * rows["std_error"]).all()


def test_golestan_recovers_its_coefficients_and_calibration_helps() -> None:
    frame, errors = golestan.cohort(), []
    for name in ("design", "calibrated"):
        result = analyze(frame, **keys_of("golestan", name))
        assert len(result.table("strata")) == 16 and not result.warnings
        assert_near(result.estimates.query("quantity == 'log_hr'"), golestan.TRUTH)
        errors.append(result.estimates["std_error"] / result.estimates["estimate"].abs().clip(1))
    assert (errors[1] < errors[0]).all()


def test_golestan_shows_pure_beside_absolute_risk_and_uses_every_label() -> None:
    config, frame = load_config(shipped.ROOT / "config/golestan.yaml"), golestan.cohort()
    named = config.pop("analyses")
    del config["data"], config["results"]
    analyses = [analysed(name, frame, **{**config, **own}) for name, own in named.items()]
    page = tables_of(*analyses)
    assert not warnings(analyses) and not headlines(analyses)
    _, *rows = page.rows("Pure and absolute risks of cardiovascular death")
    risks = [[float(cell.partition("%")[0]) for cell in row[2:]] for row in rows]
    assert len(risks) == 4 and all(pure > absolute for pure, absolute in risks)


def test_the_consortium_recovers_its_coefficients_and_proteins() -> None:
    frame = consortium.cohort()
    for name, truth in consortium.TRUTH.items():
        assert_near(analyze(frame, **keys_of("consortium", name)).pooled, truth)
    scan = analyze(frame, **keys_of("consortium", "proteins")).scan
    assert len(scan) == consortium.PROTEINS
    assert_near(scan.query("q_value < 0.01"), consortium.PROTEIN_TRUTH)


def test_init_writes_an_example_beside_a_study(capsys: pytest.CaptureFixture[str]) -> None:
    init()
    init(example="consortium")
    assert "casecohort run config/consortium.yaml" in capsys.readouterr().out
    check("config/consortium.yaml", "data/synthetic-south.csv")
    assert "No problems found" in capsys.readouterr().out


def test_init_overwrites_nothing(capsys: pytest.CaptureFixture[str]) -> None:
    for _ in range(2):
        init(example="golestan")
    assert "is here already" in capsys.readouterr().out
    Path("data/synthetic-golestan.csv").unlink()
    Path("config/golestan.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"golestan\.yaml exists already"):
        init(example="golestan")
    assert Path("config/golestan.yaml").read_text() == "mine" and not list(Path("data").iterdir())


def test_nwts_takes_the_default_config_only_if_it_is_free(
    capsys: pytest.CaptureFixture[str],
) -> None:
    for _ in range(2):
        init(example="nwts")
        assert "Now use 'casecohort run'." in capsys.readouterr().out
    Path("config/config.yaml").write_text("mine")
    init(example="nwts")
    assert "run config/nwts.yaml --results results-nwts" in capsys.readouterr().out
    with pytest.raises(InputError, match="not both"):
        init("data/nwts.csv", "nwts")
