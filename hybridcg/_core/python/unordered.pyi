from hybridcg._core.python.driving import Driver

LOOSE: int

class UnorderedDriver(Driver): ...
