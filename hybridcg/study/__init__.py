"""The experiment of Alshamrani et al. (2022): methods × problems × seeds, and its profiles.

Examples
--------
>>> import tempfile
>>> from hybridcg import study
>>> with tempfile.TemporaryDirectory() as folder:
...     report = study.run(folder, problems=["booth"], methods=["auto"], runs=3, progress=False)
>>> report.shares[0]["runs_solved"]
1.0
"""

from hybridcg.study._problems import Problem
from hybridcg.study._report import Report
from hybridcg.study._run import run

__all__ = ["Problem", "Report", "run"]
