import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import markupsafe
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support.plants import PAPER, project, random_plant, record
from support.recordings import PROJECT, command

from benchmarks.following import tracking_project
from benchmarks.traits import plant_named
from dust_ros import Recording, design, estimate, load_policy
from dust_ros.policy.track_record import fingerprint
from dust_ros.policy.track_record_page import update_track_record
from dust_ros.report import plot_load_response, plot_plan, plot_recording, plot_step_response, plot_terms, write_report
from dust_ros.report.style import Panels, wrapped

NAME = "<script>document.title='run'</script> $\\oops$"
PROBE = """
const page = frames[0].document, images = [...page.images], root = page.documentElement;
document.body.textContent = JSON.stringify({
    title: page.title, text: page.body.innerText, overflow: root.scrollWidth - root.clientWidth,
    scripts: page.scripts.length, broken: images.filter(image => !image.naturalWidth).length,
    narrowest: Math.min(...images.map(image => image.width)),
    fetched: frames[0].performance.getEntriesByType("resource"),
    verdict: page.querySelector(".verdict").offsetHeight,
    notice: frames[0].getComputedStyle(page.querySelector(".verdict"), "::before").content,
});
"""


def in_browser(page, width):
    """What Chromium measures of a page in a frame of that width."""
    browser = shutil.which("chromium")
    if not browser:
        pytest.skip("chromium is not on PATH")
    host = page.with_name("host.html")
    frame = f'<iframe width="{width}" height="800" srcdoc="{html.escape(page.read_text("utf-8"))}"></iframe>'
    host.write_text(f'<meta charset="utf-8"><body onload="{html.escape(PROBE)}">{frame}', "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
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
    assert "<th>outliers</th>" in text


def test_a_browser_shows_names_and_paths_as_text(page):
    seen = in_browser(page, 360)
    assert seen["title"] == f"dust_ros: {NAME}, x1"
    assert f"{NAME} <u>" in seen["text"]
    assert "<img src=x>/data.csv" in seen["text"]
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, [], 0)
    assert seen["notice"] == "none"


def test_a_later_contradiction_withdraws_the_verdict_of_a_written_page(page, tmp_path):
    copy = shutil.copy(page, tmp_path / "page.html")
    update_track_record(copy, fingerprint(load_policy(page.with_suffix(".json"))), "The runs <b>missed.", True)
    seen = in_browser(copy, 360)
    assert "Withdrawn" in seen["notice"]
    assert seen["text"].index("The runs <b>missed.") < seen["text"].index("Certified with probability")
    assert "no run has ended" not in seen["text"]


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
    data = Recording((record(PAPER, np.random.default_rng(0), 300),))
    file = tmp_path / "page.html"
    write_report(settings.updated({"task.target.mean": 7.75}), design(settings, data), data, file)
    assert "<td>1.25</td>" in file.read_text()
    assert "task has changed" in file.read_text()
    write_report(settings, design(settings.updated({"design.method": "nominal"}), data), data, file)
    assert "Nothing is guaranteed. Set design.method to certified" in file.read_text()
    assert "verdict certified" not in file.read_text()


def test_a_policy_without_its_settings_and_data_too_short_for_a_model_still_give_a_page(page, tmp_path):
    policy = dataclasses.replace(load_policy(page.with_suffix(".json")), settings={})
    settings = PROJECT.updated({"states.0.name": NAME})
    write_report(settings, policy, Recording((record(PAPER, np.random.default_rng(0), 3),)), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert "x1 has a mean within" in text
    assert "cannot support a model by themselves. Too few samples" in text
    assert "<table" not in text
    assert "<script" not in text


def test_the_page_names_and_draws_what_the_model_found(tmp_path):
    plant = plant_named("dead band")
    settings = plant.project().updated({"inputs.0.name": NAME, "inputs.0.unit": "V"})
    data = Recording((plant.record(),))
    write_report(settings, design(settings, data), data, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert f"dead band of ±0.2 V in {markupsafe.escape(NAME)}" in text
    assert "Nonlinear effects" in text
    assert "How much the robot may change" in text
    assert "is violated with a chance" in text
    assert "<script" not in text
    commands, effects = plot_terms(settings, estimate(settings, data))[0].axes[0].lines[1].get_data()
    slopes = [np.polyfit(commands[rows], effects[rows], 1)[0] for rows in (np.abs(commands) < 0.18, commands > 0.25)]
    assert abs(slopes[0]) < 0.1 * slopes[1]


def test_the_page_shows_a_tracking_law_reach_its_set_point_and_take_up_a_load(tmp_path):
    plant = plant_named("dead time")
    settings = tracking_project(plant)
    data = Recording((plant.record(),))
    policy = design(settings, data)
    write_report(settings, policy, data, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert text.index('id="tracking"') < text.index("A step of the set points") < text.index("A load<")

    def mean_of_the_state(figures):
        return max(figures[0].axes[0].lines, key=lambda line: line.get_linewidth()).get_ydata()

    target = settings.task.target
    tolerance = target.tolerances[0]
    step = mean_of_the_state(plot_step_response(settings, policy))
    assert step[[0, -1]] == pytest.approx(policy.tracking.set_points.range[:, 0], abs=tolerance)
    loaded = mean_of_the_state(plot_load_response(settings, policy))
    assert abs(loaded[-1] - target.mean[0]) < tolerance < np.abs(loaded - target.mean[0]).max()


def test_plots_mark_what_was_dropped_and_show_themselves_in_a_notebook():
    settings = project(2, 2)
    data = record(PAPER, np.random.default_rng(0), 500)
    data.states[100, 0] = 50
    data.states[200, 0] = np.nan
    data.inputs[300, 1] = np.nan
    fitted = estimate(settings, data)
    marks = [[x for line in f.axes[0].lines[1:] for x in line.get_xdata()] for f in plot_recording(settings, fitted)]
    outliers = [0.1 * sample.row for sample in fitted.outliers]
    assert 10 in outliers
    assert marks == [[*outliers, 20], [], [], [30]]
    assert plot_plan(settings, design(settings, fitted))._repr_html_().count("<img") == 4


def test_a_long_title_stays_in_its_figure_above_a_scale_factor():
    figures = Panels()
    axes = figures.add("x", "y", title="coupling: elbow/position moves with shoulder/effort*cos(elbow/position)")
    axes.plot([0, 1], [0, 1e-4])
    canvas = FigureCanvasAgg(figures[0])
    canvas.draw()
    (title,) = figures[0].texts
    box = title.get_window_extent()
    assert axes.yaxis.get_offset_text().get_text()
    assert not box.overlaps(axes.yaxis.get_offset_text().get_window_extent())
    assert all(figures[0].bbox.contains(*corner) for corner in box.corners())


def test_a_long_label_breaks_between_names():
    assert wrapped("shoulder/effort*cos(elbow/position)") == "shoulder/effort*\ncos(elbow/position)"
    assert wrapped("left_arm_wrist_1_joint/velocity (rad/s)") == "left_arm_wrist_1_joint/\nvelocity (rad/s)"
