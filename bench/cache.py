"""Peers' runs on disk, one small file each, so that an interrupted comparison loses nothing."""

import json
import os
import re
from dataclasses import asdict
from pathlib import Path

from bench.runner import Job
from bench.solvers import OURS
from bench.task import Run


class Cache:
    """Holds nothing if `folder` is None, and never a run of hybridcg: that is what changes."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def read(self, job: Job) -> Run | None:
        path = self._path(job)
        if path is None or not path.exists():
            return None
        return Run(**json.loads(path.read_text()))

    def write(self, job: Job, run: Run) -> None:
        path = self._path(job)
        if path is None:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renamed into place, since another comparison may be reading the folder.
        draft = path.with_suffix(f".{os.getpid()}.draft")
        draft.write_text(json.dumps(asdict(run)))
        draft.replace(path)

    def _path(self, job: Job) -> Path | None:
        if self._folder is None or job.solver == OURS:
            return None
        problem = re.sub(r"\W+", "_", job.problem)
        return self._folder / job.set_name / job.solver / f"{problem}-{job.seed}.json"
