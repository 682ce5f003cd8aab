"""The objective with its arguments, in a form that reaches other processes."""

import io
import os
import pickle
import threading
from contextlib import suppress
from typing import Any

from hybridcg._inputs.returns import detached
from hybridcg._workers.generators import reduce_to_fresh, reseed_process


class Call:
    def __init__(self, fun: Any, *args: Any) -> None:
        self._parts = (fun, *args)
        self._pickled: bytes | None = None

    def __call__(self, x: Any) -> Any:
        return detached(self._parts[0](x, *self._parts[1:]))

    @classmethod
    def from_copies(cls, fun: Any, *args: Any) -> "Call":
        """Of parts that have come to this process by other means than a pickle of the call."""
        return cls(fun, *args)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None:
            self._pickled = pickle_with_closures(self._parts)
        return _unpickle_call, (self._pickled,)


def _unpickle_call(pickled: bytes) -> Call:
    return Call(*pickle.loads(pickled))


class NoisyCall(Call):
    """One that draws other noise in every process and in every copy."""

    _last_reseeding: tuple[int, bytes] | None = None  # by which process, and for which run

    def __init__(self, fun: Any, *args: Any) -> None:
        super().__init__(fun, *args)
        self._home, self._run = os.getpid(), os.urandom(8)

    def __call__(self, x: Any) -> Any:
        here = os.getpid(), self._run
        # A process that takes its tasks in threads, as Dask's do, may be serving someone else too.
        is_alone = threading.current_thread() is threading.main_thread()
        if here[0] != self._home and is_alone and here != NoisyCall._last_reseeding:
            NoisyCall._last_reseeding = here
            reseed_process()
        return super().__call__(x)

    @classmethod
    def from_copies(cls, fun: Any, *args: Any) -> Call:
        return cls(*pickle.loads(pickle_with_closures((fun, *args), renews_generators=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None:
            self._pickled = pickle_with_closures(self._parts, renews_generators=True)
        return _unpickle_noisy_call, (self._pickled, self._home, self._run)


def _unpickle_noisy_call(pickled: bytes, home: int, run: bytes) -> NoisyCall:
    call = NoisyCall(*pickle.loads(pickled))
    call._home, call._run = home, run
    return call


def pickle_with_closures(value: Any, renews_generators: bool = False) -> bytes:
    base: Any = pickle.Pickler
    with suppress(ImportError):
        import cloudpickle

        base = cloudpickle.Pickler

    class Renewing(base):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            fresh = reduce_to_fresh(value)
            if fresh is NotImplemented and base is not pickle.Pickler:
                return super().reducer_override(value)
            return fresh

    file = io.BytesIO()
    try:
        (Renewing if renews_generators else base)(file).dump(value)
    except (pickle.PicklingError, AttributeError) as error:
        if base is not pickle.Pickler:
            raise
        raise TypeError(
            "sending a lambda or closure to these workers needs cloudpickle: "
            "pip install cloudpickle"
        ) from error
    return file.getvalue()
