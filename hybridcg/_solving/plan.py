"""Checks a request, sets the core up for it, and reads its results."""

import os
from collections.abc import Mapping
from copy import copy
from math import inf
from typing import Any

import numpy as np

from hybridcg._core.base.native import NativeFunction
from hybridcg._core.python.bridge import Solve, first_fault
from hybridcg._inputs import domain
from hybridcg._inputs.compiled import as_native
from hybridcg._inputs.constraints import Constraints, Nonlinear
from hybridcg._inputs.options import (
    read_concurrency,
    read_count,
    read_flag,
    read_method,
    read_number,
    read_positive,
    read_published,
)
from hybridcg._results.journal import Journal, Sizes
from hybridcg._results.result import Result, Vector, load
from hybridcg._results.status import GLOBAL_MESSAGES, LOCAL_MESSAGES, MISSED_TARGET_MESSAGES, Status
from hybridcg._solving.outputs import describe_outputs, finish_result
from hybridcg._solving.request import Request
from hybridcg._solving.tracing import listen_if_wanted
from hybridcg.problems import Design, Problem

_MOST_NOISY_VARIABLES = 20_000  # the core's limit for the sampler
_STATUSES = {int(status): status for status in Status}


class UnfitJournalError(Exception):
    """The journal is of a run that started where this one cannot."""


class Plan:
    """With a journal it replays the run that wrote it; or else it starts from `resumed`, if any."""

    constraints: Constraints | None = None
    concurrency = 1

    def __init__(self, request: Request, resumed: Result | None, journal: Journal | None) -> None:
        self.resumed, self.journal = resumed, journal
        self.base = resumed if journal is None else journal.base
        is_global, self.is_fit = request.is_global, request.is_fit
        self.method, rule = read_method(request.method, is_global)
        self.args = request.args if isinstance(request.args, tuple) else (request.args,)
        self.fun = fun = request.fun if request.is_fit else as_native(request.fun)
        if type(fun) is Design:
            fun.fill_in(request)
        self.jac = _read_jac(fun, request.jac, self.args)
        self.n, self.start, self.bounds, self.region = _read_domain(request, fun, resumed)
        if journal is not None:
            self._start_from(journal, is_global)
        self.solve = solve = Solve(is_global, rule, self.n, self.start, self.bounds, self.region)
        self.max_evals, self.target = _set_limits(solve, request)
        if request.is_fit or not (
            request.constraints is request.integrality is request.ctol is None
        ):
            self.constraints = describe_outputs(solve, request, self.method, self.n, self.bounds)
        self.has_outputs = request.is_fit or self.constraints is not None
        if request.options is not None:
            solve.published = read_published(request.options, self.method, solve.published)
        if request.concurrency != 1 or request.concurrency is True:
            self._set_concurrency(request)
        if request.noisy is not False and read_flag(request.noisy, "noisy"):
            self._set_noisy(request)
        if not is_global:
            self.messages = LOCAL_MESSAGES
        else:
            self.messages = GLOBAL_MESSAGES if self.target == -inf else MISSED_TARGET_MESSAGES

    @property
    def nonlinear(self) -> list[Nonlinear]:
        return self.constraints.nonlinear if self.constraints else []

    def _start_from(self, journal: Journal, is_global: bool) -> None:
        self.start = journal.start
        if self.start is not None:
            can_start = first_fault(self.start, self.bounds) < 0
        else:
            can_start = is_global and not (self.bounds is self.region is None)
        if not can_start:
            raise UnfitJournalError

    def _set_concurrency(self, request: Request) -> None:
        if not (isinstance(request.concurrency, str) and request.concurrency == "auto"):
            self.concurrency = read_concurrency(request.concurrency)
        elif self.journal is not None:
            self.concurrency = self.journal.concurrency
        elif self.method == "auto":
            from hybridcg._workers.capacity import capacity_of

            self.concurrency = capacity_of(request.workers, request.vectorized)
        if self.concurrency > 1 and self.method != "auto":
            raise ValueError(f"the published method {self.method!r} is serial; drop concurrency")
        self.solve.set_concurrency(self.concurrency)

    def _set_noisy(self, request: Request) -> None:
        if self.method != "auto":
            raise ValueError(f"the published method {self.method!r} takes no noisy; use 'auto'")
        if self.jac is not None or request.gtol is not None or self.is_fit:
            name = "jac" if self.jac is not None else "residuals" if self.is_fit else "gtol"
            raise ValueError(f"noisy=True works from values of fun alone; drop {name}")
        if self.constraints is not None and self.constraints.has_equality:
            raise ValueError(
                "noisy=True draws its points, and none would meet an equality constraint; "
                "eliminate a variable, or give the constraint some width"
            )
        if self.n > _MOST_NOISY_VARIABLES:
            raise ValueError(f"noisy=True takes up to {_MOST_NOISY_VARIABLES:,} variables")
        self.solve.set_noisy()

    def set_out(self, rng: Any, keeps_journal: bool, sizes: Sizes | None = None) -> None:
        """Once the solve is open."""
        solve, journal = self.solve, self.journal
        listen_if_wanted(solve)
        if self.base is not None:
            _restore(solve, self.base, self.bounds)
        elif journal is None:
            seed(solve, rng)
        if journal is not None:
            solve.set_random_state(journal.random_state)
            solve.set_earlier_budgets(np.array(journal.budgets, np.int64))
            solve.keep_journal(journal.words, journal.sizes)
        elif keeps_journal:
            words = np.empty(0, np.uint64)
            self.journal = Journal(
                words, solve.random_state(), self.start, self.base, self.concurrency
            )
            solve.keep_journal(words, sizes)

    def result(self, solve: Solve) -> Result:
        if self.concurrency == 1 and self.journal is None:
            return self._read_result(solve)
        if self.resumed is not None and solve.unreplayed():  # it has not caught up yet
            return self.resumed_with(_STATUSES[solve.details()[0]])
        result: Result = solve.with_early_answers(self._read_result)
        if self.journal is not None and (words := solve.journal()) is not None:
            result._attached = self.journal.updated(words, solve.output_sizes(), solve.budget())
        return result

    def resumed_with(self, status: Status, success: bool = False) -> Result:
        assert self.resumed is not None
        result = copy(self.resumed)
        if result.feasible and result.fun < inf:
            result.status, result.success, result.message = status, success, self.messages[status]
        return result

    def _read_result(self, solve: Solve) -> Result:
        result = read_result(solve, self.messages, self.method)
        if self.has_outputs:
            finish_result(result, solve, self.constraints)
        return result


def read_result(solve: Solve, messages: Mapping[Status, str], method: str) -> Result:
    x, fun, nfev, njev, nit = solve.best()
    code, success, minima, history, random_state, extras = solve.details()
    status = _STATUSES[code]
    return Result(
        x, fun, nfev, njev, nit, status, success, messages[status], method, history, minima,
        random_state, extras,
    )  # fmt: skip


def read_resume(resume: Any) -> Result:
    if isinstance(resume, Result):
        return resume
    if not isinstance(resume, str | os.PathLike):
        raise TypeError(f"resume must be a Result or the path of a saved one, not {resume!r:.80}")
    return load(resume)


def _set_limits(solve: Solve, request: Request) -> tuple[int, float]:
    """Return max_evals and target, as the core has them."""
    max_evals = 0 if request.max_evals is None else read_count(request.max_evals, "max_evals")
    target = -inf if request.target is None else read_number(request.target, "target")
    solve.set_limits(
        max_evals,
        0 if request.max_iter is None else read_count(request.max_iter, "max_iter"),
        inf if request.max_time is None else read_positive(request.max_time, "max_time"),
        target,
        -1.0 if request.gtol is None else read_positive(request.gtol, "gtol", or_zero=True),
    )
    return max_evals, target


def _read_jac(fun: Any, jac: Any, args: tuple[Any, ...]) -> Any:
    """Return None, True or a callable."""
    is_native = isinstance(fun, NativeFunction)
    if not is_native and not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r:.80}")
    if is_native and args:
        raise ValueError("a built-in or compiled objective takes no args")
    if jac is None or callable(jac):
        return jac
    if isinstance(jac, str) and jac in ("2-point", "3-point"):
        return None  # the solver moves between the two as the precision requires
    if not isinstance(jac, bool | np.bool_):
        raise TypeError(f"jac must be a callable, True, or None for differences, not {jac!r:.80}")
    if jac and is_native and not fun.has_gradient:
        raise ValueError("jac=True needs a compiled function whose signature has a gradient")
    return True if jac else None


def _read_domain(
    request: Request, fun: Any, resumed: Result | None
) -> tuple[int, Vector | None, domain.Box | None, domain.Box | None]:
    is_global, source = request.is_global, ""
    n = start = bounds = region = None
    if request.x0 is not None:
        start = domain.read_start(request.x0)
        n, source = start.size, "x0"
    if isinstance(fun, (Problem, Design)):
        if n is not None and n != fun.n:
            raise ValueError(f"x0 has length {n}, but {fun.name} has {fun.n} variables")
        n, source = fun.n, fun.name
    if request.bounds is not None:
        bounds = domain.read_box(request.bounds, "bounds", n, source)
        n, source = bounds.shape[1], source or "bounds"
        if start is not None:
            domain.check_within(start, bounds, "x0")
    if request.region is not None:
        region = domain.read_box(request.region, "region", n, source)
        n = region.shape[1]
        domain.check_region(region, bounds)
    elif is_global and bounds is None and isinstance(fun, Problem):
        region = domain.read_box(fun.region, "region", n, source)

    if resumed is not None:
        start = domain.read_start(resumed.x)
        if n is not None and n != start.size:
            raise ValueError(
                f"resume holds a result with {start.size} variables, but this problem has {n}"
            )
        n = start.size
        if bounds is not None:
            domain.check_within(start, bounds, "resume.x")
    if n is None or (start is None and not is_global):
        needed = "x0, bounds or region" if is_global else "x0"
        raise TypeError(f"give {needed}, so that the solver knows where to start")
    return n, start, bounds, region


def seed(solve: Solve, rng: Any) -> None:
    if rng is None:
        rng = int.from_bytes(os.urandom(8))
    if type(rng) is int and 0 <= rng < 2**64:
        solve.seed(rng)  # as below, without the cost of a Generator
        return
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer from 0 up or a numpy Generator, not {rng!r}"
        ) from None
    solve.set_random_state(generator.integers(2**64, size=4, dtype=np.uint64).tolist())


def _restore(solve: Solve, resumed: Result, bounds: domain.Box | None) -> None:
    minima = resumed._minima_table
    if bounds is not None:
        points = minima[:, :-2]
        minima = minima[((bounds[0] <= points) & (points <= bounds[1])).all(axis=1)]
    solve.set_random_state(resumed._random_state)
    solve.restore(
        resumed.fun,
        np.nan if resumed.fun_stderr is None else resumed.fun_stderr,
        (resumed.nfev, resumed.njev, resumed.nit),
        minima,
        resumed.history.tolist(),
        resumed.maxcv if resumed.feasible else 0.0,
    )
