"""A progress bar, from an optional library."""

from typing import Any


def open_bar(total: int | None, done: int, unit: str) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from None
    return tqdm(total=total, initial=done, unit=f" {unit}", unit_scale=True, miniters=1)
