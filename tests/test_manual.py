"""The manual's commands do what it says, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import docx
import pandas as pd
import pytest

from casecohort_lib.shipped import ROOT

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def test_the_tutorial(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks("docs/tutorial.md", "sh"))
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(shown in done.stdout for shown in blocks("docs/tutorial.md", "text"))
    assert "warning:" not in done.stdout and re.search(
        "not proportional for .*istology", done.stdout
    )
    found = pd.read_csv(tmp_path / "results/estimates.csv")
    assert {"subgroup_hazard_ratio", "risk_difference"} <= set(found["quantity"])
    assert "histol[T.2]:period[2]" in set(found["term"])
    tables = docx.Document(tmp_path / "results/tables.docx").tables
    assert "Reference" in {
        cell.text for table in tables for row in table.rows for cell in row.cells
    }


def test_the_python_page(tmp_path, monkeypatch, capsys):
    (tmp_path / "data").mkdir()
    shutil.copy(ROOT / "data/nwts.csv", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec("".join(blocks("docs/python.md", "python")), {})
    assert "log_contrast" in capsys.readouterr().out and (tmp_path / "results-nwts.docx").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
