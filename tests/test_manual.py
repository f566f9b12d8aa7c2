"""Every demo and every Python block of the manual runs as it stands."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skfem_fk as fk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DEMOS = sorted(ROOT.glob("demos/*.py"))
BENCHMARKS = [
    "own_meshes",
    "l1_loops",
    "nonlinear",
    "stiff",
    "costs_of_steps",
    "worst_cases",
    "records",
    "waves",
    "media",
    "small_fits",
    "sensitivities",
    "other_spaces",
    "scaling",
    "work_precision",
    "functionals",
    "tolerance_sweep",
    "mesh_cases",
    "mesh_sweep",
]
ARGUMENTS = {"paper_tables": ["1"]}  # test_paper.py checks the figures of all eight
EXPECTED = {
    "best_reset_rate": "α = 1: 2.539",
    "darcy_lens": "discharge: 1.7992\nmean time, Raviart-Thomas: 1.7992",
    "coated_capsule": "0.70 at last\nin equilibrium: 0.70",
    "diffusivity_map": "times the noise\nerror of D: ",
    "paper_tables": "Table 1",
    "layered_block": "at t = 1: 0.147",  # 0.171 from the backward equation
    "levy_flights": "is 1.0000, exactly 1.0000",
    "narrow_escape": "1.72",
    "residence_on_dask": "0.0595",
}


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script in this process, which saves the imports. Any warning is an error."""

    def run_script(script):
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["script"])
    yield run_script
    plt.close("all")


def run_apart(script, folder, *arguments):
    path = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "PYTHONPATH": path, "PYTHONUTF8": "1"}
    command = [sys.executable, script, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert "AccuracyWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_page(page, run, tmp_path):
    shutil.copytree(ROOT / "demos" / "data", tmp_path / "demos" / "data")
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run("page.py")


@pytest.mark.script
@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)
def test_demo(demo, run, tmp_path):
    if demo.stem.endswith("on_ranks"):
        pytest.skip("distributed/test_ranks.py runs it under mpiexec")
    sys.argv += ARGUMENTS.get(demo.stem, [])
    printed = run_apart(demo, tmp_path) if "dask" in demo.stem else run(demo)
    assert EXPECTED.get(demo.stem, "") in printed
    assert (tmp_path / "out" / f"{demo.stem}.png").is_file()


@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)
def test_gallery_shows_the_picture_and_the_source(demo):
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    picture = f"images/{demo.stem}.png"
    assert f"]({picture})\n\nSource: [{demo.name}](../demos/{demo.name})\n" in gallery
    assert (ROOT / "docs" / picture).stat().st_size < 80_000


def test_quickstart_needs_no_matplotlib(run, monkeypatch, tmp_path):
    for name in "matplotlib", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, name, None)
    run(ROOT / "demos" / "quickstart.py")
    assert (tmp_path / "out" / "quickstart.pvd").is_file()


@pytest.mark.script
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_at_a_tiny_size(name, tmp_path):
    if name in ("own_meshes", "nonlinear"):
        pytest.importorskip("ngsolve", reason="the rival comes with the bench extra")
    assert run_apart(ROOT / "demos" / "benchmarks" / f"{name}.py", tmp_path, "--quick")


def test_every_public_name_is_in_a_guide():
    guides = [page for page in PAGES if page.name != "interface.md"]
    manual = "".join(page.read_text(encoding="utf-8") for page in guides)
    assert [name for name in [*fk.__all__, *fk.forms.__all__] if name not in manual] == []


def test_the_reference_is_current_and_complete():
    script = runpy.run_path(ROOT / "docs" / "make_reference.py")
    stored = script["PAGE"].read_text(encoding="utf-8")
    assert stored == script["page"](), "Run: python docs/make_reference.py"
    names = set(fk.__all__) - {"forms", "temporal"}
    assert [name for name in names if f"**`{name}`**" not in stored] == []


def test_every_link_leads_somewhere():
    def anchors(page):
        text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
        titles = re.findall(r"(?m)^#+ (.*)", text)
        return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in titles}

    broken = []
    for page in PAGES:
        text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_the_architecture_page_quotes_the_source_as_it_is():
    def unindented(text):
        return re.sub(r"(?m)^ +", "", text)

    source = "".join(each.read_text(encoding="utf-8") for each in ROOT.glob("skfem_fk/**/*.py"))
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    source, quotes = unindented(source), re.findall(r"(?ms)^```py\n(.*?)^```", page)
    assert quotes
    assert [each for each in quotes if unindented(each) not in source] == []
