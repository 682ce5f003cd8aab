"""Prints the `Status` enum of capi.pxd for the core (pxi) or the wrapper (py). The build runs it.

The public file must stand alone, so it cannot share a declaration with them in any other way.
"""

import re
import sys
from pathlib import Path

declarations, language = sys.argv[1:]
enum = re.search(r"^cdef enum Status:\n(    .*\n)+", Path(declarations).read_text("utf-8"), re.M)
assert enum is not None
numbers = {name: int(number) for name, number in re.findall(r"(\w+) = (-?\d+)", enum[0])}
print(enum[0] if language == "pxi" else f"NUMBERS = {numbers}")
