from hybridcg._results.evaluations import Vector

GLOBAL_METHODS: dict[str, int]
LOCAL_METHODS: dict[str, int]
LOSSES: dict[str, int]
MAX_VARIABLES: int
MAX_CONCURRENCY: int

def check_region(region: Vector) -> None: ...
