import subprocess
import sys

import numpy as np
import pytest
from meshes import SHAPES, interval

import skfem_fk as fk
from skfem_fk.checks import arguments, limits


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job/task", {"slurm/job/memory.max": 10**8, "slurm/job/task/memory.max": "max"}),
        ("0::/hidden/by/the/container", {"memory.max": 10**8}),
        (
            "5:cpu:/\n4:hugetlb,memory:/job/step",
            {
                "memory/job/memory.limit_in_bytes": 10**8,
                "memory/job/step/memory.limit_in_bytes": 2**63,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
    ],
)
def test_the_tightest_enclosing_cgroup_counts(membership, files, tmp_path, monkeypatch):
    contents = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, content in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    limits.require_memory(1.2e7, "")
    with pytest.raises(MemoryError, match=r"container is allowed 0\.1 GB"):
        limits.require_memory(1.3e7, "")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_limit_on_the_address_space_counts():
    program = (
        "import resource, runpy\n"
        f"require_memory = runpy.run_path({limits.__file__!r})['require_memory']\n"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))\n"
        "require_memory(1.24e8, '')"  # fits the limit, but not beside the libraries
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "(ulimit -v) leaves" in result.stderr


@pytest.mark.parametrize("shape", SHAPES)
def test_degrees_end_where_the_docstring_says(shape):
    element = SHAPES[shape][1]
    assert f"k ≤ {element(element.highest_degree).degree}" in element.__doc__
    for degree in (element.highest_degree + 1, 10**9):
        with pytest.raises(ValueError, match="degree must be at most"):
            element(degree)


@pytest.mark.parametrize("times", [range(10**9), range(10**30), np.broadcast_to(1.0, 10**10)])
def test_too_many_times_are_refused_before_they_are_stored(times):
    with pytest.raises(MemoryError, match="times has more than 100,000,000"):
        fk.solve(fk.Problem(interval(), alpha=1), times)


def test_a_range_is_read_like_a_list():
    assert arguments.real_sequence("values", range(9, 0, -4)).tolist() == [9, 5, 1]
