"""The code in the manual runs, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from job.support import nightcast

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("docs/tutorial.md", "Ljung-Box Q="),
        ("docs/python.md", "True True"),
        ("README.md", "hi_"),
        ("docs/business.md", "lo_80"),
    ],
)
def test_the_python_of_a_page_runs(page, printed, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    exec("\n".join(blocks), {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_business_page_starts_from_what_init_prints(project):
    text = nightcast("init", ROOT / "data/shops.parquet").out
    assert all(
        line in text for line in ('regressors = ["price", "promo"]', "\nlower = 0", "horizon = 28")
    )
    project.config.write_text(text)
    assert "Closed" in project.run(command="check").out
