"""One JSON file per measurement, kept in version control."""

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from cmjax.atomic import replacing

ROOT = Path(__file__).parent / "records"
PICTURES = Path(__file__).parents[1] / "docs/pictures"
Record = dict[str, Any]


def exists(name: str) -> bool:
    return (ROOT / f"{name}.json").exists()


def write(name: str, record: Record) -> None:
    machine = {
        "cores": len(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count(),
        "machine_cores": psutil.cpu_count(),
        "architecture": platform.machine(),
        "jax": version("jax"),
    }
    with replacing(ROOT / f"{name}.json") as draft:
        draft.write_text(json.dumps({**record, "machine": machine}, indent=1) + "\n")


def read(name: str) -> Record:
    return json.loads((ROOT / f"{name}.json").read_text())


def read_all(folder: str) -> dict[str, Record]:
    return {
        path.stem: read(f"{folder}/{path.stem}") for path in sorted((ROOT / folder).glob("*.json"))
    }
