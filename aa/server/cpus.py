"""How many CPUs this process may use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path


def usable_cpus(proc: Path = Path("/proc/self")) -> int:
    """The least of its affinity, as `taskset` sets it, and its cgroups' quotas, rounded up."""
    quotas = filter(None, map(_quota, _cgroup_folders(proc)))
    return min([len(os.sched_getaffinity(0)), *quotas])


def _cgroup_folders(proc: Path) -> Iterator[Path]:
    """Our own cgroups and their visible ancestors, whose quotas hold for us too."""
    try:
        memberships = os.fsdecode((proc / "cgroup").read_bytes()).splitlines()
        mounts = os.fsdecode((proc / "mountinfo").read_bytes()).splitlines()
    except OSError:
        return
    # By the type of file system. Version 2 lists no controllers (cgroups(7)).
    own = {}
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            own["cgroup2"] = Path(path)
        elif "cpu" in controllers.split(","):
            own["cgroup"] = Path(path)
    for mount in mounts:
        place, _, file_system = mount.partition(" - ")
        cgroup = own.get(file_system.partition(" ")[0])
        if cgroup is None:
            continue
        # A container may have only its own part of the tree mounted.
        root, mount_point = place.split(" ")[3:5]
        if cgroup.is_relative_to(root):
            below = cgroup.relative_to(root)
            yield from (mount_point / folder for folder in (below, *below.parents))


def _quota(folder: Path) -> int | None:
    """None for no limit, which version 2 writes as "max" and version 1 as -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            words = " ".join((folder / name).read_text() for name in names).split()
            quota, period = map(int, words)
        except (OSError, ValueError):
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None
