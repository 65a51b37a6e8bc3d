"""Packaging for pip and for colcon (ament_python)."""

import sys
import warnings
from glob import glob

from setuptools import find_packages, setup

NAME = "clfcbf_ros"
LINUX_X86 = "platform_system == 'Linux' and platform_machine == 'x86_64'"
# The last two come with rosbags, and also read what is left of a bag that was cut short.
REPLAY = ["rosbags>=0.11.9", "lz4", "backports.zstd; python_version < '3.14'"]

# launch_ros and ros2 run look for executables only in lib/. Under colcon, setup.cfg sends the
# clfcbf command there, so that bin/ needs a copy. In a wheel it is the other way round.
IS_WHEEL = any(word.endswith("_wheel") for word in sys.argv)
NODES = [script for script in glob("scripts/*") if script != "scripts/clfcbf"]

# setuptools says this of every editable install that maps a folder, and nobody can act on it.
warnings.filterwarnings("ignore", "Editable installation")

setup(
    name=NAME,
    version="0.1.0",
    description="CLF-CBF safety-critical control that finds and removes its own deadlocks",
    license="Apache-2.0",
    maintainer="clfcbf_ros maintainers",
    python_requires=">=3.10",
    # The scenarios go inside the package too, because an editable install has no share/.
    packages=[*find_packages(include=[NAME, f"{NAME}.*"]), f"{NAME}.config"],
    package_dir={f"{NAME}.config": "config"},
    package_data={NAME: ["py.typed"], f"{NAME}.config": ["*.yaml", "*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
        (f"lib/{NAME}", NODES),
        (f"lib/{NAME}" if IS_WHEEL else "bin", ["scripts/clfcbf"]),
    ],
    # The floors are Ubuntu 22.04's versions.
    install_requires=[
        "casadi>=3.6",
        "click>=8.0",
        "joblib>=0.17",
        "matplotlib>=3.5",
        "numba>=0.55,<0.69",  # jit/ replaces private parts of it, so each release has to be tried.
        "numba>=0.59; platform_machine == 'aarch64'",  # Earlier ones can abort there.
        "numpy>=1.21",
        "osqp>=1.0",
        "pillow>=9.0",
        "pyyaml>=5.4",
        "scipy>=1.8",
        "shapely>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={
        "ros": [f"ros-rclpy[fastrtps]; {LINUX_X86}", f"ros-common-interfaces; {LINUX_X86}"],
        "replay": REPLAY,
        "test": [
            *REPLAY,
            "cloudpickle",
            "daqp",
            "gymnasium",
            "ir-sim",
            "mypy",
            f"navground; {LINUX_X86}",
            "pytest",
            "pytest-timeout",
            "pytest-xdist",
            "ruff~=0.17.8",  # Each minor release changes the format and the rules.
            "types-PyYAML",
        ],
        "physics": ["mujoco", "pin"],
        "bench": [*REPLAY, "daqp", "navground"],
        # cbfpy's README gives two fast set-ups, which need different releases of JAX.
        "peers": ["cbfpy==0.1.0", "jax==0.4.30", "jaxlib==0.4.30"],
        "peers-elastiqp": ["cbfpy[elastiqp]==0.1.0"],
    },
    entry_points={"console_scripts": [f"clfcbf = {NAME}.cli:main"]},
    zip_safe=False,
)
