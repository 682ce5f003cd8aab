"""The global search, for those who cannot hand over a function."""

import numbers
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from threading import RLock
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._core.python.bridge import Solve
from hybridcg._core.python.driving import Driver
from hybridcg._core.python.plan import UnfitJournalError
from hybridcg._core.python.request import Request
from hybridcg._core.python.unordered import UnorderedDriver
from hybridcg._inputs.constraints import told
from hybridcg._inputs.options import read_count, read_flag, refuse_keywords
from hybridcg._inputs.space import Params, params_at
from hybridcg._inputs.types import Path, Seed, Start
from hybridcg._optimizer import saving
from hybridcg._optimizer.telling import compose_answer, mark_told
from hybridcg._results.checkpoint import Checkpoint
from hybridcg._results.evaluations import Vector
from hybridcg._results.journal import journal_of
from hybridcg._results.result import Result, load, read_resume
from hybridcg._results.saved_space import has_labels


@dataclass(frozen=True, eq=False, slots=True)
class Trial:
    """A point to evaluate. It can be pickled, and its `id` alone will do for `tell`."""

    id: int
    x: Vector
    wants_jac: bool = False  # the derivatives that were promised must be told too
    _token: int = field(default=0, repr=False)
    _params: Params | None = field(default=None, repr=False)

    @property
    def params(self) -> Params | None:
        """The point by name, if the variables have names."""
        return getattr(self, "_params", None)  # an older pickle lacks it


class Optimizer:
    """The search of `minimize`, driven by the caller: `ask` for points and `tell` their values.

    The arguments are those of `minimize` and `least_squares`, except for these.

    Parameters
    ----------
    concurrency : int
        The most trials that are out at once. With the seed, it fixes the run: the order of the
        answers has no say.
    ordered : bool
        If False, answers are used as they come: ``ask(k)`` gives k trials until the budget is
        spent, and one that is never told holds up no other.
    jac : bool
        Derivatives will be told for each trial that `wants_jac`.
    residuals : bool
        The values that will be told are vectors of residuals.
    constraints : optional
        One without a function, such as ``{"type": "ineq"}``, has its values told; with
        ``"jac": True`` its Jacobian too. Others are called as usual.
    checkpoint : path, optional
        Add each `ask` and `tell` to this file.
    resume : Result or path, optional
        Continue that run, or that saved optimizer with its pending trials.

    Examples
    --------
    >>> import hybridcg
    >>> with hybridcg.Optimizer(bounds=[(-5, 5)], concurrency=8, max_evals=400, rng=0) as optimizer:
    ...     while not optimizer.done:
    ...         for trial in optimizer.ask():
    ...             optimizer.tell(trial, (trial.x[0] - 2) ** 2)
    >>> optimizer.result.x.round(6)
    array([2.])
    """

    def __init__(
        self,
        x0: Start | None = None,
        *,
        bounds: Any = None,
        region: Any = None,
        constraints: Any = None,
        ctol: float | None = None,
        integrality: ArrayLike | None = None,
        noisy: bool = False,
        jac: bool = False,
        residuals: bool = False,
        loss: str = "linear",
        f_scale: float = 1.0,
        concurrency: int = 1,
        ordered: bool = True,
        max_evals: float | None = None,
        max_iter: float | None = None,
        target: float | None = None,
        rng: Seed = None,
        known: Any = None,
        checkpoint: Path | None = None,
        resume: Result | Path | None = None,
        **unknown: Any,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        if unknown:
            refuse_keywords(unknown, Optimizer.__init__, "Optimizer")
        if isinstance(concurrency, str):
            raise ValueError("an Optimizer has no workers to count; give concurrency as a number")
        request = Request(True, **arguments)
        request.is_told, request.fun, request.constraints = True, told, mark_told(constraints)
        request.is_fit, request.jac = read_flag(residuals, "residuals"), read_flag(jac, "jac")
        if not residuals and (loss, f_scale) != ("linear", 1):
            raise ValueError("loss and f_scale are for residuals=True")
        self._lock = RLock()
        self._constraints = constraints
        self._token = int.from_bytes(os.urandom(8))
        self._last_result: Result | None = None  # once it is closed
        resumed = None if resume is None else read_resume(resume)
        self._driver = self._open_driver(request, resumed)
        self._arguments = saving.arguments_of(self._driver.solve, constraints)
        self._checkpoint = None
        if checkpoint is not None:
            self._checkpoint = Checkpoint(checkpoint, self._driver.solve, resumed)

    def _open_driver(self, request: Request, resumed: Result | None) -> Driver:
        kind = Driver if read_flag(request.ordered, "ordered") else UnorderedDriver
        books, sizes = saving.Books(0, 0, 0, {}, {}), None
        if resumed is not None and (saved := saving.detach(resumed)) is not None:
            books, sizes, self._token = saved.books, saved.sizes, saved.token
        if resumed is not None and (journal := journal_of(resumed)) is not None:
            with suppress(UnfitJournalError):
                driver = kind(Solve(request, resumed, journal), True, books)
                driver.begin()
                if driver.matches_books():
                    return driver
                if journal.lacks_points:  # some have come to light
                    resumed = replace(resumed, _evaluations=driver.result().evaluations)
        solve = Solve(request, resumed, None)
        next_id = max(books.next_id, resumed.nfev if resumed else 0)
        # Without the sizes of its outputs, nothing has come of the run but its one first trial.
        has_strays = sizes is not None or not solve.has_outputs or solve.is_unordered
        strays = books.pending if has_strays else {}
        driver = kind(solve, True, saving.Books(next_id, next_id, 0, strays, strays), sizes)
        driver.begin()
        return driver

    @property
    def done(self) -> bool:
        """Whether the search has ended and every trial has been told, or it is closed."""
        return self._driver.is_done or self._last_result is not None

    @property
    def pending(self) -> list[Trial]:
        """The trials that have been handed out and not yet told."""
        with self._lock:
            ids = () if self._last_result is not None else self._driver.pending
            return [self._trial(*trial) for trial in map(self._driver.find, ids) if trial]

    @property
    def result(self) -> Result:
        """Of all that has been told. Its status is RUNNING until the search is done."""
        with self._lock:
            if self._last_result is not None:
                return self._last_result
            driver = self._driver
            result, sizes = driver.result(), driver.solve.output_sizes()
            books = saving.Books(*(getattr(driver, name) for name in saving.Books._fields))
            is_lost = self._arguments["constraints"] is None and self._constraints is not None
            saving.attach(result, saving.Saved(self._arguments, is_lost, books, self._token, sizes))
            return result

    def ask(self, count: int | None = None) -> list[Trial]:
        """Return the trials not yet handed out, or at most `count` of them.

        The list is empty while the search waits for pending trials, the oldest first. With
        ``ordered=False`` it has `count` trials, or as many as bring the pending to `concurrency`.
        """
        most = None if count is None else read_count(count, "count")
        with self._lock:
            self._check_open()
            trials: list[Trial] = []
            while len(trials) != most and (trial := self._driver.ask(most is not None)) is not None:
                trials.append(self._trial(*trial))
            if trials:
                self._save_state()
            return trials

    def tell(
        self,
        trial: Trial | int,
        value: Any,
        *,
        jac: ArrayLike | Params | None = None,
        constraints: Any = None,
        constraint_jac: Any = None,
    ) -> None:
        """Give the value, or the residuals, at a pending trial. NaN marks one that failed.

        `constraints` and `constraint_jac` have an entry for each constraint that has them told;
        for a single one, its values or its Jacobian will do. After an error the trial is still
        pending.
        """
        with self._lock:
            self._check_open()
            id, x, wants_jac = self._find(trial)
            answer = compose_answer(
                self._driver.solve, x, wants_jac, value, jac, constraints, constraint_jac
            )
            keeper = self._driver.solve.keeper
            try:
                if self._checkpoint is not None:
                    keeper.listener = partial(self._checkpoint.add_entries, state=self._state)
                self._driver.tell(id, answer)
            except KeyboardInterrupt:
                if self._checkpoint is not None:
                    self._checkpoint.doubt()
                raise
            finally:
                keeper.listener = None  # or it and the core would keep each other alive
                if self._checkpoint is not None:
                    self._checkpoint.release()
            self._save_state()

    def _trial(self, id: int, x: Vector, wants_jac: bool) -> Trial:
        return Trial(id, x, wants_jac, self._token, params_at(self._driver.solve.space, x))

    def _state(self) -> Result:
        return self.result

    def _save_state(self) -> None:
        """The call has had its effect by now, and an answer is in the file."""
        if self._checkpoint is None:
            return
        try:
            self._checkpoint.add_state(self.result)
        except OSError as error:
            warnings.warn(
                f"the checkpoint lacks the optimizer's latest state: {error}",
                RuntimeWarning,
                stacklevel=3,
            )
        finally:
            self._checkpoint.release()

    def _find(self, trial: Any) -> tuple[int, Vector, bool]:
        if isinstance(trial, Trial):
            if trial._token != self._token:
                raise ValueError(f"trial {trial.id} belongs to another optimizer")
        elif isinstance(trial, bool) or not isinstance(trial, numbers.Integral):
            raise TypeError(f"tell takes a trial from ask, or its id, not {trial!r:.80}")
        id = trial.id if isinstance(trial, Trial) else int(trial)
        if not 0 <= id < self._driver.next_id:
            raise ValueError(f"trial {id} has not been handed out by this optimizer")
        if id not in self._driver.pending or (found := self._driver.find(id)) is None:
            raise ValueError(f"trial {id} has already been told")
        if isinstance(trial, Trial) and not np.array_equal(trial.x, found[1]):
            raise ValueError(
                f"the x of trial {id} is not the one handed out; if the value is of that one, "
                "tell it by trial.id"
            )
        return found

    def _check_open(self) -> None:
        if self._last_result is not None:
            raise ValueError("this optimizer is closed; its result and save still work")

    def save(self, path: Path) -> None:
        """Write the state atomically, for `Optimizer.load`. `hybridcg.load` reads its result."""
        self.result.save(path)

    @classmethod
    def load(cls, path: Path, **changes: Any) -> Self:
        """Go on from a saved optimizer, with any arguments changed, such as ``checkpoint=``.

        A file holds no functions or matrices, so constraints with those must be given again;
        and so must `bounds`, if an option of a `Choice` is not a literal.
        """
        return cls._from_result(load(path), changes)

    @classmethod
    def _from_result(cls, result: Result, changes: dict[str, Any]) -> Self:
        if (saved := saving.detach(result)) is None:
            raise ValueError("this is a result, not an optimizer; pass it as Optimizer(resume=...)")
        if saved.needs_constraints and "constraints" not in changes:
            raise TypeError("the file cannot hold these constraints; pass them as constraints=")
        if (space := result._space) is not None and "bounds" not in changes:
            if has_labels(space):
                raise TypeError("the file cannot hold every option; pass the space as bounds=")
            changes = {**changes, "bounds": space.variables}
        return cls(**{**saved.arguments, **changes, "resume": result})

    def __reduce__(self) -> tuple[Any, ...]:
        changes = {"constraints": self._constraints}
        if (space := self._driver.solve.space) is not None:
            changes["bounds"] = space.variables
        return self._from_result, (self.result, changes)

    def close(self) -> None:
        """Free the search's memory. `result` and `save` still work."""
        with self._lock:
            self._last_result = self.result
            self._driver.solve.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
