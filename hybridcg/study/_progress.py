"""Shows how far a study has come: a bar where one can be drawn, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec


@contextmanager
def counter(done: int, total: int, is_shown: bool) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each run."""
    if not is_shown:
        yield lambda: None
        return
    if done:
        print(f"continuing after {done} of {total} runs", file=sys.stderr)
    if (sys.stderr.isatty() or "ipykernel" in sys.modules) and find_spec("tqdm"):
        from tqdm.auto import tqdm

        # Runs differ in cost a thousandfold, so only the overall rate says anything.
        with tqdm(total=total, initial=done, unit=" runs", smoothing=0, miniters=1) as bar:
            yield bar.update
        return

    def print_each_tenth() -> None:
        nonlocal done
        done += 1
        if 10 * done // total > 10 * (done - 1) // total:
            print(f"{done} of {total} runs", file=sys.stderr, flush=True)

    yield print_each_tenth
