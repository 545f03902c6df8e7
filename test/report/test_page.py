import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from support.plants import PAPER, project, random_plant, record
from support.recordings import PROJECT, command

from benchmarks.traits import plant_named
from dust_ros import Recording, design, estimate
from dust_ros.report import plot_plan, plot_recording, plot_terms, write_report

NAME = "<script>document.title='run'</script> $\\oops$"
PROBE = """
const page = frames[0].document, images = [...page.images], root = page.documentElement;
document.body.textContent = JSON.stringify({
    title: page.title, text: page.body.innerText, overflow: root.scrollWidth - root.clientWidth,
    scripts: page.scripts.length, broken: images.filter(image => !image.naturalWidth).length,
    narrowest: Math.min(...images.map(image => image.width)),
    fetched: frames[0].performance.getEntriesByType("resource"),
    verdict: page.querySelector(".verdict").offsetHeight,
});
"""


def in_browser(page, width):
    """What Chromium measures of a page in a frame of that width."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    host = page.with_name("host.html")
    frame = f'<iframe width="{width}" height="800" srcdoc="{html.escape(page.read_text("utf-8"))}"></iframe>'
    host.write_text(f'<meta charset="utf-8"><body onload="{html.escape(PROBE)}">{frame}', "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * (os.geteuid() == 0)]
    words = [browser, *flags, f"--user-data-dir={page.parent / 'profile'}", "--dump-dom", host.as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.findall(r">(\{.*\})</body>", dom, re.DOTALL)[0]))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "<img src=x>"
    folder.mkdir()
    settings = PROJECT.updated({"states.0.name": NAME, "states.0.column": "x0", "states.0.unit": "<u>"})
    assert command(folder, "design", "--out", folder / "p.json", settings=settings) == 0
    assert command(folder, "report", "--policy", folder / "p.json", "--out", folder / "p.html", settings=settings) == 0
    return folder / "p.html"


def test_the_page_is_in_order_self_contained_and_escaped(page):
    text = page.read_text()
    assert text.index("Certified with probability") < text.index("The plan<") < text.index("The evidence")
    assert text.count("<img") == text.count(' src="data:') == 15
    assert "<script" not in text
    assert "<u>" not in text


def test_a_browser_shows_names_and_paths_as_text(page):
    seen = in_browser(page, 360)
    assert seen["title"] == f"dust_ros: {NAME}, x1"
    assert f"{NAME} <u>" in seen["text"]
    assert "<img src=x>/data.csv" in seen["text"]
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, [], 0)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (14, 7)])
def test_one_state_and_fourteen_fit_a_phone_and_a_monitor(tmp_path, n, m):
    rng = np.random.default_rng(0)
    task = {"horizon": 5, "target": {"mean": 0, "std": 1, "tolerance": 2}}
    settings = project(n, m, task).updated({f"states.{i}.name": f"left_arm_wrist_{i}_joint/velocity" for i in range(n)})
    data = Recording((record(random_plant(rng, n, m), rng, 2000),))
    write_report(settings, design(settings, data), data, tmp_path / "page.html")
    for width in (360, 1280):
        seen = in_browser(tmp_path / "page.html", width)
        assert (seen["overflow"], seen["broken"]) == (0, 0)
        assert seen["narrowest"] >= 280
        assert all(name in seen["text"] for name in settings.state_names)
    assert seen["verdict"] < 1000


def test_the_verdict_is_the_policy_s_own(tmp_path):
    settings = project(2, 2, {"target": {"mean": 1.25, "std": 0.2}})
    data, file = Recording((record(PAPER, np.random.default_rng(0), 300),)), tmp_path / "page.html"
    write_report(settings.updated({"task.target.mean": 7.75}), design(settings, data), data, file)
    assert "<td>1.25</td>" in file.read_text()
    assert "task has changed" in file.read_text()
    write_report(settings, design(settings.updated({"design.method": "nominal"}), data), data, file)
    assert "Nothing is guaranteed. Set design.method to certified" in file.read_text()
    assert "verdict certified" not in file.read_text()


def test_the_page_names_and_draws_what_the_model_found(tmp_path):
    plant = plant_named("dead band")
    settings = plant.project().updated({"inputs.0.name": NAME, "inputs.0.unit": "V"})
    data = Recording((plant.record(),))
    write_report(settings, design(settings, data), data, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert f"dead band of ±0.2 V in {html.escape(NAME)}" in text
    assert "Nonlinear effects" in text
    assert "How much the robot may change" in text
    assert "is violated with a chance" in text
    assert "<script" not in text
    commands, effects = plot_terms(settings, estimate(settings, data))[0].axes[0].lines[1].get_data()
    slopes = [np.polyfit(commands[rows], effects[rows], 1)[0] for rows in (np.abs(commands) < 0.18, commands > 0.25)]
    assert abs(slopes[0]) < 0.1 * slopes[1]


def test_plots_mark_what_was_dropped_and_show_themselves_in_a_notebook():
    settings, data = project(2, 2), record(PAPER, np.random.default_rng(0), 500)
    data.states[100, 0], data.states[200, 0], data.inputs[300, 1] = 50, np.nan, np.nan
    fitted = estimate(settings, data)
    marks = [[x for line in f.axes[0].lines[1:] for x in line.get_xdata()] for f in plot_recording(settings, fitted)]
    wild = [0.1 * sample.row for sample in fitted.outliers]
    assert 10 in wild
    assert marks == [[*wild, 20], [], [], [30]]
    assert plot_plan(settings, design(settings, fitted))._repr_html_().count("<img") == 4
