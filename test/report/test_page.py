import os
import shutil
import subprocess

import pytest
from support.recordings import PROJECT, command

NAME = "<script>document.title='run'</script> $\\oops$"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    settings = PROJECT.updated({"states.0.name": NAME, "states.0.column": "x0", "states.0.unit": "<b>"})
    assert command(folder, "design", "--out", folder / "p.json", settings=settings) == 0
    assert (
        command(folder, "report", "--policy", folder / "p.json", "--out", folder / "page.html", settings=settings) == 0
    )
    return folder / "page.html"


def test_the_page_is_in_order_self_contained_and_escaped(page):
    html = page.read_text()
    assert html.index("Certified with probability") < html.index("The plan<") < html.index("The evidence")
    assert html.count(" src=") == html.count(' src="data:') == 15
    assert "<script" not in html
    assert "<b>" not in html


def test_a_browser_shows_names_as_text(page):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={page.parent / 'profile'}", "--dump-dom", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    assert "<title>dust_ros: &lt;script&gt;" in dom
