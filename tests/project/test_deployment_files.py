"""The files in deploy/: validated, and their own commands run on loopback."""

import re
import shlex
import subprocess
import sys

import pytest
import yaml

import tcellsweep as ts
from support import BIN, ROOT, cells_done, tool, until, with_command_on_path

DEPLOY = ROOT / "deploy"


def compose():
    services = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
    entry = re.search(r"ENTRYPOINT (.*)", (DEPLOY / "docker/Dockerfile").read_text())[1]
    commands = {
        name: (
            part.get("entrypoint", yaml.safe_load(entry)) + part["command"],
            part.get("environment", {}),
        )
        for name, part in services.items()
    }
    return commands | {
        "check": (services["worker"]["healthcheck"]["test"][1:], commands["worker"][1])
    }


def kubernetes():
    commands = {}
    for file in ("service.yaml", "workers.yaml"):
        *_, deployment = yaml.safe_load_all((DEPLOY / "kubernetes" / file).read_text())
        (container,) = deployment["spec"]["template"]["spec"]["containers"]
        variables = {variable["name"]: variable["value"] for variable in container["env"]}
        commands[container["name"]] = ["tcellsweep", *container["args"]], variables
        if probe := container.get("readinessProbe"):
            commands["check"] = probe["exec"]["command"], variables
    return commands


def systemd():
    commands = {}
    for role, name in (("service", "tcellsweep"), ("worker", "tcellsweep-worker")):
        unit = (DEPLOY / f"systemd/{name}.service").read_text()
        variables = dict(re.findall(r"^Environment=(TCELLSWEEP\w+)=(.*)", unit, re.MULTILINE))
        commands[role] = shlex.split(re.search(r"ExecStart=(.*)", unit)[1]), variables
    commands["service"][0].extend(["--workers", "0"])  # So that the worker unit does the work.
    return commands


def slurm():
    return kubernetes() | {
        "worker": (
            ["bash", str(DEPLOY / "slurm/workers.sbatch"), "tls://service:8786", "/certs"],
            {},
        )
    }


@pytest.mark.parametrize("deployment", [compose, kubernetes, systemd, slurm])
def test_the_commands_make_a_working_service(deployment, processes, tmp_path):
    certificates = tmp_path / "certs"
    # Only paths, hosts and ports change, to ones that the test owns.
    changes = {
        r"(?<![\w/])(/certs|/etc/tcellsweep)": str(certificates),
        r"^(/data|/var/lib/tcellsweep)$": str(tmp_path / "data"),
        r"^/opt/tcellsweep/bin": str(BIN),
        r"^0\.0\.0\.0$": "127.0.0.1",
        r"^878[67]$": "0",
    }
    commands = {"certs": (["tcellsweep", "certs", "/certs"], {})} | deployment()

    def start(role):
        def local(text):
            for pattern, replacement in changes.items():
                text = re.sub(pattern, replacement, text)
            return text

        words, variables = commands[role]
        environment = with_command_on_path(**{k: local(v) for k, v in variables.items()})
        return processes.start(*map(local, words), env=environment)

    assert start("certs").wait() == 0
    changes[r"tls://[\w.]+:8786"] = address = start("service").expect(r"Service: +(tls://\S+)\n")
    start("worker")
    cube = (
        ts.connect(address, tls=certificates)
        .submit(ts.Sweep(z_f=0, g_act=300), "a")
        .result(timeout=90)
    )
    assert cube.estimate > 0
    assert "check" not in commands or start("check").wait() == 0


@pytest.mark.parametrize(
    "command",
    [
        "hadolint docker/Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml",
        "kubernetes-validate --strict kubernetes/service.yaml kubernetes/workers.yaml",
        "shellcheck slurm/workers.sbatch ../.ci/run",
    ],
)
def test_validators_accept_the_files(command):
    name, *arguments = command.split()
    result = subprocess.run([tool(name), *arguments], cwd=DEPLOY, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_systemd_accepts_the_units(tmp_path):
    units = [tmp_path / unit.name for unit in DEPLOY.glob("systemd/*.service")]
    for unit in units:
        unit.write_text(
            (DEPLOY / "systemd" / unit.name).read_text().replace("/opt/tcellsweep/bin", str(BIN))
        )
    result = subprocess.run(
        [tool("systemd-analyze"), "verify", *units], capture_output=True, text=True
    )
    assert (len(units), result.returncode, "tcellsweep" in result.stderr) == (2, 0, False), (
        result.stderr
    )


def test_the_jobqueue_script_replaces_jobs_that_reach_their_wall_time(processes, tmp_path, path):
    """Real dask-jobqueue and real workers; `sbatch` starts each job on this machine."""
    scripts = {
        "sbatch": f'cp "$1" {tmp_path}/job-$$; bash {tmp_path}/job-$$ >/dev/null 2>&1 & echo $!',
        "scancel": 'pkill -P "$1"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "long.toml").write_text(
        "z_f = 0\ng_act = {start=200, stop=5000, step=1}\nsamples = 1e7"
    )
    environment = with_command_on_path(DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT="0.5s")
    environment["PATH"] = f"{tmp_path}:{environment['PATH']}"
    ts.estimate(z_f=0, g_act=200)  # These jobs are too short to compile the kernels as well.
    options = "--interface", "lo", "--jobs", 1, "--minutes", 0.25
    words = DEPLOY / "slurm/jobqueue.py", "long.toml", path, *options
    run = processes.start(sys.executable, *words, cwd=tmp_path, env=environment)
    until(lambda: cells_done(path) or run.popen.poll())
    jobs = len(list(tmp_path.glob("job-*")))
    until(lambda: len(list(tmp_path.glob("job-*"))) > jobs or run.popen.poll())
    so_far = cells_done(path)
    until(lambda: cells_done(path) > so_far + 30 or run.popen.poll())
    assert run.popen.poll() is None, run.output
