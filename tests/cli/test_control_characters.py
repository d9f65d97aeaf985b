"""Users' text cannot steer a terminal, from the console or from summary.txt."""

import unicodedata

from tests.workflow.harness import Study, cohort

ODD = "\x1b[2J\x07\r\t\x9b\u202e"


def test_no_control_character_is_printed_or_written(tmp_path):
    study = Study.new(
        tmp_path,
        formula="x + centre",
        labels={"x": f"Marker{ODD}\nforged"},
        contrasts={f"high{ODD}": [{"x": 1}, {"x": 0}]},
        risk={"intervals": [[0, 5]], "profiles": {f"low{ODD}": {"x": 0, "centre": "north"}}},
    )
    study.write_data(cohort().replace({"south": f"south{ODD}\nforged"}))
    printed = study.run().done().output
    for text in (printed, (study.results / "summary.txt").read_bytes().decode()):
        assert "high?[2J" in text
        assert {each for each in text if unicodedata.category(each) in ("Cc", "Cf")} == {"\n"}
        assert "\nforged" not in text
