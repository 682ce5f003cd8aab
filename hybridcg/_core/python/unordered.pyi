from hybridcg._core.python.driving import Driver
from hybridcg._optimizer.saving import Books
from hybridcg._results.evaluations import Words

def told_ids(books: Books, first_words: Words, is_ordered: bool) -> list[int]: ...

class UnorderedDriver(Driver): ...
