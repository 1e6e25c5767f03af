"""Every docstring example, code block of the manual and example script runs."""

import doctest
import importlib
import re
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_kerneltests as kt

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = [
    getattr(module, name)
    for module in (kt, kt.datasets, kt.exceptions)
    for name in module.__all__
    if callable(getattr(module, name))
]
# What each script must conclude.
CONCLUSIONS = {
    "beyond_age_and_sex": r"given age and\s+sex.*\ns5 .*too: age sex bmi bp s3 s5",
    "burn_in": r"Whole chain: p = \S+e-.*After \d+ draws: p = (0\.(0[5-9]|[1-9])|1)",
    "columns_in_pairs": r"HSIC: accuracy 0\.8.*information: accuracy 0\.[45]",
    "live_model": r"2007-08-\d+: .*JPY.*2008-10-\d+: AUD",
    "nile": r"it changed at 1899.*mean 1,098 to 850",
    "forecast_inputs": r"2004Q3: {'realcons': 1.*growth: 3\.7%.*too: 3\.[0-3]%",
    "causal_graph": r"Kernel: heat --> growth, rain --> growth, growth --> harvest\n",
    "granger_link": r"Linear.*p = 0\.[1-9].*waves: p = 0\.000.*wind: p = 0\.[1-9]",
    "weather_and_season": r"same day.*p = \S+e-.*other years.*p = 0\.[1-9]",
    "within_subjects": r"mood: overall p = 0\.00.*within 0\.[1-9].*within \S+e-",
    "choosing_a_bandwidth": r"bandwidth: p = 0\.\d.*Default: p = \S+e-.*ed: p = \S+e-",
    "currencies": r"Triangle: p = \S+e-.*control: p = (0\.(0[5-9]|[1-9])|1)",
    "mcmc_convergence": r"Correct chain: p = 0\.[1-9].*wrong mean: p = 0\.00",
    "model_residuals": r"Ljung-Box: p = 0\.(0[5-9]|[1-9]).*Verdict +Rejected",
    "monitoring": r"2007: p = 0\.\d+; moved: \[\].*2008: p = \S+e-.*from 2007-1",
    "near_enough": r"200 parts[^\n]*\n[^\n]*confidence\.\n5,000.*agree within the tol",
    "quickstart": r"lag of 1 quarter.*round: Not rejected.*Kept 7 of 7.*\nOrigin .*yes",
    "screening_pipeline": r"HSIC: keeps \d columns, from \[ *0 +1",
    "sensor_drift": r"Week 1: p = \S+ \nWeek 2: p = \S+ \nWeek 3: p = \S+ DRIFT",
    "shared_cycle": r"period of 5 rows",
    "too_small_to_matter": r"Tolerance 0: p = \S+e-.*0\.2: p = 1\n.*At most 0\.0",
    "which_leads": r"consumption leads investment by 1 quarter.*P-value +\S+e-",
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run_examples(text, name):
    test = doctest.DocTestParser().get_doctest(
        text, {"__name__": "__main__"}, name, name, 0
    )
    return doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_docstring(item):
    failed, attempted = run_examples(item.__doc__, item.__name__)
    assert attempted
    assert "See Also" in item.__doc__
    assert "References" in item.__doc__
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    if page.name == "drift.md":  # It says that some of its windows are inconclusive.
        warnings.simplefilter("ignore", kt.exceptions.LowPowerWarning)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "Write code as pycon blocks, so that it is run."
    blocks = re.findall(r"```pycon\n(.*?)```", text, flags=re.DOTALL)
    # Within a block, an empty line is part of what is printed.
    code = "\n".join(block.replace("\n\n", "\n<BLANKLINE>\n") for block in blocks)
    assert not run_examples(code, page.name).failed


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda s: s.stem
)
def test_example(script, capsys):
    runpy.run_path(str(script))
    assert re.search(CONCLUSIONS[script.stem], capsys.readouterr().out, re.DOTALL)


def test_the_api_page_lists_every_public_object():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(
        [*kt.causal.__all__, *(own.__name__ for own in PUBLIC)]
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_work_in_the_repository(page):
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_a_heading(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", text):
        linked = (page.parent / target).read_text(encoding="utf-8") if target else text
        headings = re.findall(r"^#+ (.*)", linked.lower(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]
        assert anchor in anchors, f"{target}#{anchor}"


@pytest.fixture
def manual(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("manual")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_show_the_saved_results(page, manual):
    text = page.read_text(encoding="utf-8")
    assert text == manual.rewritten(page), "Run: ./run benchmarks manual"


def test_a_stale_table_is_noticed(manual, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- results: peers.tables -->\n\n| Old |\n|---|\n\nText.\n")
    text = manual.rewritten(page)
    assert "Old" not in text
    assert text.endswith("|\n\nText.\n")
    assert all(row[0] in text for row in manual.table("peers.tables"))


def test_the_gates_show_what_is_missed_or_not_run(manual, monkeypatch):
    cells = [
        ["block", "case", "test", "limit", "rate", "outcome"],
        ["kinds", "Short", "HSIC", 0.075, 0.05, "met"],
        ["kinds", "Long", "HSIC", 0.075, 0.02, "met"],
        ["kinds", "Short", "MMD", 0.075, 0.2, "missed"],
        ["kinds", "Long", "MMD", 0.075, 0.03, "met"],
        ["kinds", "Long", "Lags", 0.075, None, None],
    ]
    monkeypatch.setattr(manual, "table", lambda name: cells)
    shown = {row[0]: row[1] for row in manual.gates()}
    assert shown["HSIC"] == "2.0–5.0"
    assert shown["MMD"] == "**3.0–20.0**"
    assert shown["Lags"] == "not run"
    assert shown["Cells within it"] == "3 of 5"


def test_a_gate_tells_the_nominal_level_from_twice_it(manual):
    assert manual.chance_of_a_miss(0.05, 0.075) < 1e-4
    assert manual.chance_of_a_miss(0.1, 0.075) > 0.9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_benchmark_that_is_named_has_saved_results(page):
    scripts = "|".join(path.stem for path in ROOT.glob("benchmarks/*.py"))
    named = rf"`((?:{scripts})\.(?!py`)\w+)`"
    for name in re.findall(named, page.read_text(encoding="utf-8")):
        assert (ROOT / f"benchmarks/results/{name}.json").exists(), name


def test_the_files_that_contributors_are_sent_to_exist():
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    package = ROOT / "sklearn_kerneltests"
    for name in re.findall(r"`([\w/]+\.py)`", text):
        assert (ROOT / name).exists() or any(package.rglob(name)), name


def test_the_manual_stays_short():
    pages = ROOT / "README.md", *ROOT.glob("docs/*.md")
    assert sum(len(p.read_text(encoding="utf-8").split()) for p in pages) <= 21_000
