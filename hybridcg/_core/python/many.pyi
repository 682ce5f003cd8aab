from typing import Any

from hybridcg._core.python.plan import Plan
from hybridcg._fitting.many.fits import Fits
from hybridcg._fitting.many.table import Rows

class ManyFits:
    def __init__(
        self,
        plan: Plan,
        model: Any,
        rows: Rows,
        inside: Any,
        omits_nan: bool,
        is_absolute: bool,
        fits: Fits,
    ) -> None: ...
    def fit_compiled(self, address: int, x: Any) -> None: ...
    def fit_in_step(self, width: int) -> None: ...
