"""Follows the Dockerfile with no container engine, on a Python with only the image's libraries."""

import re
import shlex
import shutil
import sys
from fnmatch import fnmatch
from importlib.metadata import PackageNotFoundError, requires

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.cluster.conftest import python_with
from tests.processes import ROOT, run

if sys.version_info < (3, 11):
    pytest.skip("The image's Python has tomllib.", allow_module_level=True)

import tomllib

DOCKERFILE = (ROOT / "Dockerfile").read_text()
(PYTHON_VERSION,) = re.findall(r"python(3\.\d+) -m venv", DOCKERFILE)
IGNORED = (ROOT / ".dockerignore").read_text().split()


def installed_by(lines, extras=("",)):
    """The libraries that pip would install for these requirements, on the image's Python."""
    names = set()
    for requirement in map(Requirement, lines):
        markers = ({"python_version": PYTHON_VERSION, "extra": extra} for extra in extras)
        if requirement.marker is None or any(map(requirement.marker.evaluate, markers)):
            try:
                needs = requires(requirement.name) or []
            except PackageNotFoundError:
                # Our own Python is of another version, and does without it.
                needs = []
            names.add(canonicalize_name(requirement.name))
            names |= installed_by(needs, ("", *requirement.extras))
    return names


def ignored(folder, names):
    def matches(name, pattern):
        is_anywhere = pattern.startswith("**/")
        return (is_anywhere or folder == str(ROOT)) and fnmatch(name, pattern.removeprefix("**/"))

    return [name for name in names if any(matches(name, pattern) for pattern in IGNORED)]


def check_what_a_wheel_needs(folder):
    """Building one would fetch its tools."""
    settings = tomllib.loads((folder / "pyproject.toml").read_text())
    project, hatch = settings["project"], settings["tool"]["hatch"]
    hook = hatch["build"]["targets"]["wheel"]["hooks"]["custom"]["path"]
    needed = [project["readme"], *project["license-files"], hatch["version"]["path"], hook]
    assert [name for name in needed if not (folder / name).exists()] == []


def test_the_image_has_what_its_build_needs(tmp_path):
    (image := tmp_path / "image").mkdir()
    python = python_with(tmp_path / "bare")
    steps = re.findall(r"^(COPY|RUN) (.+)", DOCKERFILE.partition("WORKDIR")[2], re.MULTILINE)
    for kind, step in steps:
        words = shlex.split(step)
        if kind == "COPY":
            for source in (ROOT / word for word in words[:-1]):
                if source.is_dir():
                    shutil.copytree(source, image / words[-1], ignore=ignored, dirs_exist_ok=True)
                else:
                    shutil.copy(source, image / words[-1])
        elif words[:2] == ["pip", "install"]:
            lines = (image / words[words.index("--requirement") + 1]).read_text().splitlines()
            python = python_with(tmp_path / "installed", *installed_by(lines))
        elif words[:2] == ["pip", "wheel"]:
            check_what_a_wheel_needs(image)
        else:
            environment = {"PATH": python.removesuffix("/python")}
            done = run("/bin/sh", "-c", step, cwd=image, env=environment)
            assert done.returncode == 0, f"{step}\n{done.stderr}"
    assert {file.name for file in (image / "dist").iterdir()} == {"kmpp_job.py", "kmpp_spark.zip"}
