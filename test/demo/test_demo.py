import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

from dust_ros import load_policy

needs_ros = pytest.mark.skipif(find_spec("rclpy") is None, reason="rclpy is not installed")


def nodes(folder):
    """The live nodes that run in a folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if b"dust_ros.nodes." in (process / "cmdline").read_bytes() and (process / "cwd").samefile(
                folder
            ):
                found.append(process.name)
        except OSError:
            continue
    return found


@contextmanager
def demo(folder):
    command = [sys.executable, "-m", "dust_ros", "demo", "--out", "it's: out"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.mark.ros
@needs_ros
def test_the_demo_steers_the_boat_to_its_target(tmp_path):
    with demo(tmp_path) as process:
        output, _ = process.communicate(timeout=240)
    assert process.returncode == 0
    assert not nodes(tmp_path)
    out = tmp_path / "it's: out"
    assert load_policy(out / "run-1" / "policy.json").certificate.certified
    assert (out / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "Certified" in (out / "report.html").read_text("utf-8")
    for name, target in (("east", 0.4), ("north", 0.3)):
        row = next(line.split() for line in output.splitlines() if line.startswith(f"  {name} (m)"))
        assert float(row[-4]) == pytest.approx(target, abs=0.1)


@pytest.mark.ros
@needs_ros
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_an_interrupted_demo_leaves_no_process(tmp_path, number, status):
    with demo(tmp_path) as process:
        assert any(line.startswith("2/4") for line in process.stdout)
        assert len(nodes(tmp_path)) >= 4
        process.send_signal(number)
        assert process.wait(60) == status
    deadline = time.monotonic() + 30
    while nodes(tmp_path) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not nodes(tmp_path)


def test_without_ros_the_demo_says_what_to_install(tmp_path):
    code = "import sys; sys.modules['rclpy'] = None; from dust_ros.cli import main; sys.exit(main(['demo']))"
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.startswith("error: The demo needs ROS 2")
    assert not list(tmp_path.iterdir())
