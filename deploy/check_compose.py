"""Validates docker-compose.yml, and runs its services as plain processes on loopback.

Each service gets the command, environment and files that compose would give it, with a loopback address in
place of its host name. Needs docker-compose, PostgreSQL, and prometheus and promtool on the PATH.
Usage: check_compose.py BINARY
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

import yaml

ROOT = Path(__file__).resolve().parent.parent
HOSTS = {
    name: f"127.0.77.{n}"
    for n, name in enumerate(["sandbox", "ordermux", "replica", "postgres", "prometheus"], 1)
}
NOBODY = 65534 if os.getuid() == 0 else None


def call(url: str, body: bytes | None = None) -> Any:
    request = Request(url, body, {"Authorization": "Bearer sandbox-token-not-a-secret"})
    return json.load(build_opener(ProxyHandler({})).open(request, timeout=30))


def until(what: str, done: Callable[[], object]) -> None:
    for _ in range(300):
        try:
            if done():
                return
        except OSError:
            pass
        time.sleep(0.2)
    raise SystemExit(f"gave up waiting for {what}")


def spawn(stack: ExitStack, command: list[str], **options: Any) -> None:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    stack.callback(process.wait, 60)
    stack.callback(process.terminate)


def start_postgres(stack: ExitStack, folder: Path, settings: dict[str, str]) -> None:
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    user, host = settings["POSTGRES_USER"], HOSTS["postgres"]
    (folder / "password").write_text(settings["POSTGRES_PASSWORD"])
    options: dict[str, Any] = {"cwd": folder, "user": NOBODY}
    initdb = [
        f"{programs}/initdb",
        "-Ddata",
        "--no-sync",
        "--auth=scram-sha-256",
        f"-U{user}",
        "--pwfile=password",
    ]
    subprocess.run(initdb, check=True, stdout=subprocess.DEVNULL, **options)
    spawn(stack, [f"{programs}/postgres", "-Ddata", f"-h{host}", "-k", ""], **options)
    create = [f"{programs}/createdb", f"-h{host}", f"-U{user}", settings["POSTGRES_DB"]]
    password = {"PGPASSWORD": settings["POSTGRES_PASSWORD"]}
    until(
        "PostgreSQL", lambda: subprocess.run(create, env=password, stderr=subprocess.DEVNULL).returncode == 0
    )


def start(stack: ExitStack, folder: Path, name: str, service: dict[str, Any], binary: str) -> None:
    def here(text: str) -> str:
        text = re.sub(
            rf"\b({'|'.join(HOSTS)})(?=:\d)",
            lambda host: HOSTS[host[1]],
            text.replace("0.0.0.0", HOSTS[name]),
        )
        text = text.replace("/var/lib/ordermux", str(folder)).replace("=/prometheus", f"={folder}/samples")
        return text.replace("/etc/", f"{folder}/{name}/etc/")

    for volume in service.get("volumes", []):
        source, target = volume.split(":")[:2]
        if (ROOT / source).is_file():
            Path(here(target)).parent.mkdir(parents=True, exist_ok=True)
            Path(here(target)).write_text(here((ROOT / source).read_text()))
    from_image = dict(re.findall(r"^ENV (\w+)=(.*)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE))
    environment = {key: here(value) for key, value in (from_image | service.get("environment", {})).items()}
    command = [binary if "build" in service else name, *map(here, service["command"])]
    spawn(stack, command, env=environment | {"PATH": os.environ["PATH"]})
    if "build" in service and "healthcheck" not in service:
        health = [binary, "health", f"http://{HOSTS[name]}:8080"]
        until(name, lambda: subprocess.run(health, stderr=subprocess.DEVNULL).returncode == 0)


def check(binary: str, cluster: bool) -> None:
    flags = ["--env-file", "deploy/cluster.env"] if cluster else []
    services = yaml.safe_load(subprocess.check_output(["docker-compose", *flags, "config"], cwd=ROOT))[
        "services"
    ]
    names = [name for name in HOSTS if name in services and (cluster or not services[name].get("profiles"))]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o777)
        if cluster:
            start_postgres(stack, folder, services["postgres"]["environment"])
        for name in [name for name in names if name != "postgres"]:
            start(stack, folder, name, services[name], binary)
        for replayed, name in enumerate(["ordermux", "replica"] if cluster else ["ordermux"]):
            results = call(
                f"http://{HOSTS[name]}:8080/v1/orders", (ROOT / "examples/batch.json").read_bytes()
            )["results"]
            if {(result["outcome"], result["replayed"]) for result in results} != {
                ("accepted", bool(replayed))
            }:
                raise SystemExit(f"{name} answered {results}")
        if cluster:
            query = f"http://{HOSTS['prometheus']}:9090/api/v1/query?query=ordermux_ready==1"
            until("Prometheus to see both replicas", lambda: len(call(query)["data"]["result"]) == 2)
    print("ran", ", ".join(names))


if __name__ == "__main__":
    subprocess.run(["promtool", "check", "config", ROOT / "deploy/prometheus.yml"], check=True)
    for with_cluster in (False, True):
        check(str(Path(sys.argv[1]).resolve()), with_cluster)
