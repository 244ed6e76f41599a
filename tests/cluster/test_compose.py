import shutil

import pytest
import yaml

from tests.processes import ROOT, run

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_accepts_the_file():
    if not shutil.which("docker-compose"):
        pytest.skip("No docker-compose on the PATH.")
    done = run("docker-compose", "--profile", "jobs", "config", "--services", cwd=ROOT)
    assert sorted(done.stdout.split()) == sorted(SERVICES), done.stderr


def test_ports_are_on_loopback_and_commands_exist():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    words = [word for service in SERVICES.values() for word in service["command"] if "/" in word]
    assert [(ROOT / word).exists() for word in words] == [True] * len(SERVICES)
