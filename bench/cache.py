"""Peers' runs on disk, one small file each, so that an interrupted comparison loses nothing."""

import json
import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bench.runner import Job
from bench.solvers import OURS
from bench.task import Run


def read_json(path: Path | None) -> Any:
    return json.loads(path.read_text()) if path is not None and path.exists() else None


def write_json(path: Path | None, content: Any) -> None:
    if path is None:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renamed into place, since another comparison may be reading the folder.
    draft = path.with_suffix(f".{os.getpid()}.draft")
    draft.write_text(json.dumps(content))
    draft.replace(path)


class Cache:
    """Holds nothing if `folder` is None, and never a run of hybridcg: that is what changes."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def read(self, job: Job) -> Run | None:
        fields = read_json(self._path(job))
        return None if fields is None else Run(**fields)

    def write(self, job: Job, run: Run) -> None:
        write_json(self._path(job), asdict(run))

    def _path(self, job: Job) -> Path | None:
        if self._folder is None or job.solver == OURS:
            return None
        problem = re.sub(r"\W+", "_", job.problem)
        return self._folder / job.set_name / job.solver / f"{problem}-{job.seed}.json"
