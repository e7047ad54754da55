"""Every Python sample in the manual runs, every link in it leads somewhere, and its reference is up to date."""

import dataclasses
import doctest
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import lrhb
from lrhb._parts.options import MINIMIZE_OPTIONS
from lrhb._solver.classes import CLASSES, family_of

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "docs" / "reference.md"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def frameworks(page):
    return re.findall(r"^import lrhb\.(torch|jax)", "".join(samples(page)), re.MULTILINE)


WITH_SAMPLES = [
    pytest.param(page, marks=[pytest.mark.extras] * bool(frameworks(page))) for page in PAGES if samples(page)
]


@pytest.mark.parametrize("page", WITH_SAMPLES, ids=lambda page: page.name)
def test_samples_run(page, tmp_path, monkeypatch):
    for name in frameworks(page):
        pytest.importorskip(name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "sample"}
    for sample in samples(page):
        exec(compile(sample, page.name, "exec"), namespace)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert "lrhb" in "".join(samples(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_is_what_the_docstrings_say():
    text, renewed = REFERENCE.read_text("utf-8"), runpy.run_path(ROOT / "docs" / "make_reference.py")["renewed"]
    emptied = re.sub(r"(?s)(<!-- \w+ \S+ -->\n).*?(<!-- end -->)", r"\1\2", text)
    assert "`maxcor`" not in emptied
    assert renewed(emptied) == text, "run python docs/make_reference.py"


def test_the_reference_has_every_public_name_and_option_of_minimize():
    text = REFERENCE.read_text("utf-8")
    assert [name for name in lrhb.__all__ if f"lrhb.{name}" not in text] == []
    assert [name for name in MINIMIZE_OPTIONS if f"\n| `{name}` |" not in text] == []


@pytest.mark.parametrize("kind", CLASSES.values(), ids=CLASSES)
def test_help_describes_each_option_once(kind):
    described = re.findall(r"^(\w+)\n    \S", kind.__doc__, re.MULTILINE)
    assert described == [field.name for field in dataclasses.fields(family_of(kind).options)]


EXPORTED = [f"lrhb.{name}" for name in lrhb.__all__ if name != "__version__"]
OF_OPTIMIZE = [f"lrhb.optimize.{name}" for name in ("minimize", "least_squares", "curve_fit", "fmin_slsqp")]
OF_FRAMEWORKS = ["lrhb.torch.LRHB", "lrhb.jax.minimize", "lrhb.jax.argmin"]


@pytest.mark.parametrize(
    "name",
    [
        *("lrhb", "lrhb.optimize", *EXPORTED, *OF_OPTIMIZE),
        *(pytest.param(name, marks=pytest.mark.extras) for name in OF_FRAMEWORKS),
    ],
)
def test_help_has_an_example_that_runs(name, tmp_path, monkeypatch):
    if name in OF_FRAMEWORKS:
        pytest.importorskip(name.split(".")[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    example = doctest.DocTestParser().get_doctest(pkgutil.resolve_name(name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0 < attempted


def test_help_names_the_everyday_options_and_every_status():
    assert {"maxiter", "maxfun", "rtol", "disp", "history"} <= set(re.findall(r"\w+", lrhb.minimize.__doc__))
    assert re.findall(r"^ *([A-Z_]+)$", lrhb.Status.__doc__, re.MULTILINE) == [status.name for status in lrhb.Status]


def test_every_exit_is_explained():
    rows = re.findall(r"^\| `([A-Z_]+)` \| (-?\d+) ", (ROOT / "docs" / "exits.md").read_text("utf-8"), re.MULTILINE)
    assert {name: int(value) for name, value in rows} == {status.name: status.value for status in lrhb.Status}


@pytest.mark.parametrize("method", CLASSES)
def test_a_method_page_has_its_string_and_names_code_that_exists(method):
    text = (ROOT / "docs" / "methods" / f"{method}.md").read_text("utf-8")
    assert f'`method="{method}"`' in text.splitlines()[0]
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "lrhb").rglob("*.py*") if path.suffix != ".pyc")
    for kind, member in re.findall(r"`([A-Z]\w+)\.(\w+)`", text):
        assert f"class {kind}" in sources
        assert re.search(rf" {member}\(\s*self", sources), member


def test_the_citation_has_this_version():
    assert f"\nversion: {lrhb.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
