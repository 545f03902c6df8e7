import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent
MESSAGES = ["std-msgs", "std-srvs", "sensor-msgs", "nav-msgs", "geometry-msgs", "diagnostic-msgs"]
MESSAGES += ["visualization-msgs", "trajectory-msgs"]


def files(folder: str, pattern: str) -> list[str]:
    return sorted(f"{folder}/{path.name}" for path in (HERE / folder).glob(pattern))


setup(
    name="dust_ros",
    version=re.findall(r'__version__ = "(.+)"', (HERE / "dust_ros/__init__.py").read_text("utf-8"))[0],
    description="Steer a robot's mean and spread from recorded data, with a certificate",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["dust_ros", "dust_ros.*"]),
    package_data={"": ["*.yaml", "*.html", "*.css", "*.in", "models/*.xml", "py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/dust_ros"]),
        ("share/dust_ros", ["package.xml"]),
        ("share/dust_ros/launch", files("launch", "*.launch.py")),
        ("share/dust_ros/config", files("config", "*.yaml")),
    ],
    # test/cli/test_install.py runs the package on exactly the floors that stand here and in the extras.
    install_requires=[
        "clarabel>=0.9",
        "cvxpy>=1.4",
        "jinja2>=3.0",
        "lz4",
        "matplotlib",
        "numpy",
        "osqp",
        "pillow",
        "python-dateutil",
        "pyyaml",
        # Before 0.10.8, rosbags lacks VelocityStamped, and knows a bare Header only as a message's first field.
        "rosbags>=0.10.8",
        "scipy",
        "tqdm",
        "zstandard",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]", *(f"ros-{name}" for name in MESSAGES)],
        "mujoco": ["gymnasium", "mujoco"],
        "control": ["control>=0.9.4"],
        "neural": ["scikit-learn"],
        # Before 14.0.1, pyarrow unpickles what a file's extension types hold.
        "tables": ["h5py", "openpyxl", "pyarrow>=14.0.1", "pyulog"],
        "test": ["pytest"],
        "dev": [
            "build",
            "colcon-bash",
            "colcon-core",
            "colcon-python-setup-py",
            "colcon-ros",
            "hypothesis",
            "jsonschema",
            "mcap",
            "mypy",
            "pdoc",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            "dust-ros = dust_ros.cli:main",
            "dust_logger = dust_ros.nodes.logger:main",
            "dust_designer = dust_ros.nodes.designer:main",
            "dust_controller = dust_ros.nodes.controller:main",
            "dust_simulator = dust_ros.nodes.simulator:main",
        ]
    },
    zip_safe=False,
)
