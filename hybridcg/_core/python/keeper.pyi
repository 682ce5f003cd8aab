from collections.abc import Callable

from hybridcg._results.evaluations import Words

class Keeper:
    listener: Callable[[Words], None] | None
    def words(self) -> Words: ...
