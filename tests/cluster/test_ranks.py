"""Run the checks of `on_ranks.py` under mpiexec, if PETSc is installed."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import skfem
from cluster.on_ranks import CHECKS

import skfem_fk as fk

ROOT = Path(__file__).parents[2]
HAS_PETSC = all(map(find_spec, ["petsc4py", "mpi4py", "pymetis"]))
needs_petsc = pytest.mark.skipif(not HAS_PETSC, reason="petsc4py, mpi4py or pymetis is missing")
SECONDS = 900  # MPICH is thirty times slower than Open MPI, with more ranks than cores
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,sm",  # this host only
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def run(ranks, script, *arguments, cwd):
    """Return what a script prints on so many `ranks`, or for 0 without mpiexec."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks else []
    environment = os.environ | ENVIRONMENT | {"MPIEXEC_TIMEOUT": str(SECONDS)}
    done = subprocess.run(
        [*launcher, sys.executable, script, *arguments],
        cwd=cwd,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=SECONDS + 30,
    )
    assert done.returncode == 0, done.stderr
    assert "AccuracyWarning" not in done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=[1, 2, 3])
def reports(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    run(request.param, Path(__file__).with_name("on_ranks.py"), folder, cwd=folder)
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(request.param)]


@needs_petsc
@pytest.mark.parametrize("name", CHECKS)
def test_on_every_rank(name, reports):
    assert not any(report[name] for report in reports), "\n".join(r[name] for r in reports)


@needs_petsc
def test_the_demo(tmp_path):
    printed = run(2, ROOT / "demos" / "tissue_on_ranks.py", cwd=tmp_path)
    assert printed.count("on the distributed path") == 1
    assert (tmp_path / "out" / "tissue_on_ranks.png").is_file()


@needs_petsc
def test_the_manuals_script(tmp_path):
    page = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    (tmp_path / "script.py").write_text(page.split("```py\n")[1].split("```")[0], encoding="utf-8")
    assert run(2, "script.py", cwd=tmp_path).count("left at the centre") == 1
    assert (tmp_path / "out" / "u.pvd").is_file()


@needs_petsc
def test_the_benchmark_at_a_tiny_size(tmp_path):
    printed = run(0, ROOT / "demos" / "benchmarks" / "on_a_cluster.py", "--quick", cwd=tmp_path)
    assert "2 ranks" in printed


def test_without_petsc_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(ImportError, match="conda install -c conda-forge petsc4py"):
        fk.Continuous(skfem.Basis(skfem.MeshLine(), skfem.ElementLineP1()), comm=object())
