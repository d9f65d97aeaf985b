"""`casecohort predict` reads new people as the study's own were read."""

from tests.workflow.harness import Study, cohort


def test_a_joined_files_missing_code_holds_for_its_own_columns_alone(tmp_path):
    data = {"path": "cohort.csv", "join": [{"path": "assay.csv", "missing_values": [1]}]}
    study = Study.new(tmp_path, data=data)
    study.write_data(cohort().drop(columns="x"))
    cohort()[["id", "x"]].dropna().to_csv(tmp_path / "assay.csv", index=False)
    study.run().done()
    predict = ["predict", "results", "people.csv", "--output", "risks.csv"]
    (tmp_path / "people.csv").write_text("x,z\n1,0\n")
    study.casecohort(*predict).refused(2, "'x' has 1 missing value")
    (tmp_path / "people.csv").write_text("x,z\n0,1\n")
    study.casecohort(*predict).done()
