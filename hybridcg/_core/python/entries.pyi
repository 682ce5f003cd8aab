import numpy as np
from numpy.typing import NDArray

HEADER_WORDS: int

def find_entries(words: NDArray[np.uint64]) -> NDArray[np.int64]: ...
def make_entry(number: int, content: bytes) -> NDArray[np.uint64]: ...
