"""Measurements, kept in version control: one JSON Lines file per experiment, one line per record.

A record's name up to its first dot is its file, so `scores/default.dna.0` is a line of
`records/scores/default.jsonl`.
"""

import json
import os
import platform
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from cmjax.atomic import replacing

ROOT = Path(__file__).parent / "records"
PICTURES = Path(__file__).parents[1] / "docs/pictures"
Record = dict[str, Any]


def exists(name: str) -> bool:
    return name in _records_in(_file_of(name))


def read(name: str) -> Record:
    return _records_in(_file_of(name))[name]


def read_all(folder: str) -> dict[str, Record]:
    """The records whose names start with `folder/`, by the rest of their names."""
    return {
        name.removeprefix(f"{folder}/"): record
        for path in sorted((ROOT / folder).glob("*.jsonl"))
        for name, record in _records_in(path).items()
    }


def write(name: str, record: Record) -> None:
    """Add or replace a record. Lines stay sorted by name, so that version control merges them."""
    path = _file_of(name)
    ROOT.mkdir(exist_ok=True)
    with FileLock(ROOT / ".lock"), replacing(path) as draft:
        found = _records_in(path) | {name: {**record, "machine": record.get("machine", _machine())}}
        lines = (json.dumps({"name": key, "record": found[key]}) + "\n" for key in sorted(found))
        draft.write_text("".join(lines), "utf-8")


def _file_of(name: str) -> Path:
    return ROOT / f"{name.partition('.')[0]}.jsonl"


def _records_in(path: Path) -> dict[str, Record]:
    return _parsed(path.read_text("utf-8")) if path.exists() else {}


@lru_cache(maxsize=256)
def _parsed(text: str) -> dict[str, Record]:
    return {line["name"]: line["record"] for line in map(json.loads, text.splitlines())}


def _machine() -> Record:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "cores": cores,
        "machine_cores": psutil.cpu_count(),
        "architecture": platform.machine(),
        "jax": version("jax"),
    }
