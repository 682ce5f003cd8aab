"""Tells when a forked worker waits for a thread that the fork has left behind. Linux only."""

import platform
from pathlib import Path

_FUTEX_CALLS = {"x86_64": "202", "aarch64": "98", "riscv64": "98", "ppc64le": "221"}
_PRIVATE = 128  # FUTEX_PRIVATE_FLAG: no other process can end the wait


def _waits_on_own_process(call: str) -> bool:
    """`call` is a thread's present system call and its arguments."""
    words = call.split()
    if len(words) < 5 or words[0] != _FUTEX_CALLS.get(platform.machine()):
        return False
    operation, timeout = int(words[2], 16), int(words[4], 16)
    return bool(operation & _PRIVATE) and timeout == 0


def standstill(pid: int) -> list[str] | None:
    """None unless its threads all wait for each other, save the one that watches the parent. They
    are not read at one instant, so only two equal answers prove a deadlock."""
    try:
        threads = list(Path(f"/proc/{pid}/task").iterdir())
        free = [each for each in threads if not _waits_on_own_process(_read(each, "syscall"))]
        if len(free) != 1 or free[0].name == str(pid):
            return None
        return [_read(each, "status").partition("voluntary")[2] for each in threads]
    except OSError:
        return None


def _read(thread: Path, name: str) -> str:
    return (thread / name).read_text(errors="replace")
