"""The manual's examples, run as a reader would from the top of a checkout."""

import re
import runpy
import shlex
import shutil
import subprocess
import tomllib

import pytest
from cases import ROOT

import crossval
from crossval.files.schema import Scenario
from crossval.paper.experiments import Settings, load_settings

pytestmark = [pytest.mark.forking, pytest.mark.first]

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "crossval/checker/proof.md",
    ROOT / "reports/README.md",
]
WITH_LONG_PROOFS = ("certificates.md", "limits.md")


def _blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (page.name in WITH_LONG_PROOFS))
        for page in PAGES
        if _blocks(page, "sh") or _blocks(page, "python")
    ],
    ids=lambda page: page.name,
)
def test_examples_run(page, checkout, cli):
    for line in "".join(_blocks(page, "sh")).splitlines():
        if "octave" in line and not shutil.which("octave"):
            pytest.skip("needs Octave")
        program, *arguments = shlex.split(line, comments=True)
        if program == "crossval":
            code, _, err = cli(*arguments)
            assert code == int(line.endswith("# exit 1")), f"{line}\n{err}"
        elif program == "octave":
            subprocess.run([program, *arguments], check=True, capture_output=True)
        else:  # the set-up lines, which .ci/run follows, and the benchmarks
            assert program.startswith("python")
    for source in _blocks(page, "python"):
        exec(source, names := {})
        for name in [name for name in names if name.startswith("test_")]:
            names[name](crossval.load_scenario("examples/small.toml"))


def test_the_readme_is_short():
    page = re.sub(r"(?s)```.*?```", "", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert len(re.sub(r"(?m)^\|.*", "", page).split()) <= 700


def test_the_documented_defaults_are_the_real_ones(checkout, tmp_path):
    defaults, *others = map(tomllib.loads, _blocks(ROOT / "docs/formats.md", "toml"))
    assert Scenario.model_validate(defaults).model_dump() == Scenario().model_dump()
    assert [crossval.load_scenario(keys).n_users for keys in others] == [2, 2]
    assert crossval.load_scenario(tomllib.loads(*_blocks(ROOT / "docs/limits.md", "toml"))).papr_db
    (tmp_path / "settings.toml").write_text(*_blocks(ROOT / "docs/reproducing.md", "toml"))
    assert load_settings(tmp_path / "settings.toml", False).model_dump() == Settings().model_dump()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?=[^)])([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = target or page.name
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_generated_files_are_current_and_name_everything_public():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["FILES"].items():
        assert (ROOT / path).read_text(encoding="utf-8") == text(), "run python docs/generate.py"
    headings = re.findall(r"^### (.*)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    modules = crossval.plot, crossval.testing
    names = {f"{m.__name__.partition('.')[2]}.{name}" for m in modules for name in m.__all__}
    assert set(headings) == names | set(crossval.__all__) - {"plot"}
