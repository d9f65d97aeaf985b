"""The default number of workers, under control groups laid out as Linux does."""

import pytest

from casecohort_lib.pipeline import cores

V1 = "3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n0::/\n"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, [1.5]),
        ("0::/pod/job\n", {"pod/job/cpu.max": "max 100000\n", "pod/cpu.max": "50000 25000\n"}, [2]),
        (V1, {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, [0.5]),
        (V1, {"cpu/docker/cpu.cfs_quota_us": "3\n", "cpu/docker/cpu.cfs_period_us": "1\n"}, [3]),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, []),
        ("0::/\n", {"cpu.max": ""}, []),
        (None, {}, []),
    ],
)
def test_quotas_are_read_from_a_group_and_those_above(tmp_path, membership, files, expected):
    if membership is not None:
        (tmp_path / "cgroup").write_text(membership)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quotas(tmp_path / "cgroup", tmp_path) == expected


@pytest.mark.parametrize(("quotas", "expected"), [([], 8), ([4, 1.5], 2), ([0.2], 1), ([64], 8)])
def test_the_least_quota_is_rounded_up(monkeypatch, quotas, expected):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(cores, "cpu_quotas", lambda *_: quotas)
    assert cores.available_cores() == expected
