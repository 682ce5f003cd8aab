from types import ModuleType

instruction_set: str

def load(name: str) -> ModuleType: ...
