import os

import pytest

from aa.server.cpus import usable_cpus

V2 = ("0::/pod/aa", "/", "cgroup2")
V1 = ("4:cpu,cpuacct:/pod/aa\n3:cpuset:/other\n0::/", "/", "cgroup")


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "root", "kind", "files", "expected"),
    [
        (*V2, {}, 6),
        (*V2, {"pod/aa/cpu.max": "max 100000"}, 6),
        (*V2, {"pod/aa/cpu.max": "200000 100000"}, 2),
        (*V2, {"pod/aa/cpu.max": "125000 50000"}, 3),
        (*V2, {"pod/aa/cpu.max": "1000 100000"}, 1),
        (*V2, {"pod/aa/cpu.max": "900000 100000"}, 6),
        (*V2, {"pod/aa/cpu.max": "400000 100000", "pod/cpu.max": "300000 100000"}, 3),
        (*V2, {"pod/other/cpu.max": "100000 100000"}, 6),
        (*V2, {"pod/aa/cpu.max": ""}, 6),
        # In a cgroup namespace.
        ("0::/", "/", "cgroup2", {"cpu.max": "200000 100000"}, 2),
        (*V1, v1("pod/aa", -1), 6),
        (*V1, v1("pod/aa", 150000), 2),
        (*V1, v1("pod/aa", -1) | v1("pod", 100000), 1),
        (*V1, v1("other", 100000), 6),
        # Docker mounts only the container's part of the tree.
        (V1[0], "/pod/aa", "cgroup", v1(".", 300000), 3),
        (V1[0], "/other", "cgroup", v1(".", 300000), 6),
    ],
)
def test_a_quota_counts(tmp_path, monkeypatch, membership, root, kind, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6))
    tree = tmp_path / "fs"
    for name, content in files.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(
        "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        f"30 20 0:30 {root} {tree} rw,relatime shared:9 - {kind} cgroup rw\n"
    )
    assert usable_cpus(tmp_path) == expected


def test_without_proc_the_affinity_decides(tmp_path):
    assert usable_cpus(tmp_path) == len(os.sched_getaffinity(0))
