"""Copies the Cython sources, joining the files of each named layer into one module.

The build runs it. Every module costs seconds of translating and compiling whatever its length, and
a call between two modules goes through a pointer, which cannot be inlined.

`hybridcg/_core/descent/` becomes the module `hybridcg._core.descent`, which includes a copy of each
of its files. A name at the top of `wolfe.pyx` or `wolfe.pxd` gets the suffix `__wolfe`, so it stays
private to that file and those that cimport it. The copies keep their line numbers.
"""

import argparse
import re
from graphlib import TopologicalSorter
from pathlib import Path

SOURCE_ROOT = Path(__file__).resolve().parent
CORE = "hybridcg._core"
SUFFIXES = (".pxd", ".pyx")

CIMPORT = re.compile(r"^from ([\w.]+) cimport (\([^)]*\)|.*)", re.M)
TEXT = r'"""[\s\S]*?"""|"(?:\\.|[^"\\\n])*"|#.*'
# A word after a dot is a field, and so is one before a "=" with no space: a keyword argument.
TOKEN = re.compile(rf"{TEXT}|\.\w+|\w+=(?!=)|\w+")
BLOCK = re.compile(r"^\S.*(?:\n(?:[ )].*)?$)*", re.M)  # a statement at the top, with its body
DECLARED = re.compile(r"ctypedef .*?\(\*(\w+)\)|c(?:type)?def .*?(\w+)(?:\[\w*\])* *(?:[(=:]|$)")


def cimports(text: str) -> list[tuple[str, str]]:
    """Return (module, name) for each name that the text cimports."""
    found = ((module, re.sub("#.*", "", names)) for module, names in CIMPORT.findall(text))
    return [(module, name) for module, names in found for name in re.findall(r"\w+", names)]


def declared_names(text: str) -> set[str]:
    names: set[str] = set()
    for block in BLOCK.findall(re.sub(TEXT, "", text)):
        head, _, body = block.partition("\n")
        if head.startswith("cdef extern"):  # constants, each with its text in C
            names.update(re.findall(r"(\w+) *$", body, re.M))
        elif re.match("c(type)?def enum", head):
            names.update(re.findall(r"(?:^|,) *(\w+)", body, re.M))
            names.update(re.findall(r"enum (\w+)", head))
        elif match := DECLARED.match(head):
            names.add(match[1] or match[2])
    return names


def renamed(text: str, names: dict[str, str]) -> str:
    types_and_constants = {old: new for old, new in names.items() if old[0].isupper()}

    def rename_block(block: re.Match[str]) -> str:
        known = types_and_constants if re.match("c(type)?def struct", block[0]) else names
        return TOKEN.sub(lambda token: known.get(token[0], token[0]), block[0])

    return BLOCK.sub(rename_block, text)


def replace_cimport(statement: re.Match[str], new: str = "") -> str:
    return new + "\n" * statement[0].count("\n")


class Sources:
    def __init__(self, layers: list[str]) -> None:
        self.files: dict[str, dict[str, str]] = {}  # by module and suffix
        for path in sorted(SOURCE_ROOT.rglob("*")):
            if path.suffix in SUFFIXES:
                module = ".".join(path.relative_to(SOURCE_ROOT).with_suffix("").parts)
                self.files.setdefault(module, {})[path.suffix] = path.read_text("utf-8")
        self.layer_of = {
            module: f"{CORE}.{layer}"
            for module in self.files
            for layer in layers
            if module.startswith(f"{CORE}.{layer}.")
        }

    def origin(self, module: str, name: str) -> tuple[str, str]:
        """Return where a cimported name is found once the layers are joined, and as what."""
        if module not in self.layer_of:
            return module, name
        for source, passed_on in cimports(self.files[module].get(".pxd", "")):
            if passed_on == name:
                return self.origin(source, name)
        return self.layer_of[module], self.private_name(module, name)

    def private_name(self, module: str, name: str) -> str:
        path = module.removeprefix(self.layer_of[module] + ".")
        return f"{name}__{path.replace('.', '_')}"

    def copy_of_user(self, text: str) -> str:
        """A file outside the joined layers keeps its names."""

        def redirect(statement: re.Match[str]) -> str:
            if statement[1] not in self.layer_of:
                return statement[0]
            each = [(*self.origin(*pair), pair[1]) for pair in cimports(statement[0])]
            lines = (f"from {module} cimport {new} as {old}" for module, new, old in each)
            return replace_cimport(statement, "; ".join(lines))

        return CIMPORT.sub(redirect, text)

    def copy_of_member(self, module: str, text: str) -> str:
        whole = "\n".join(self.files[module].values())
        names = {name: self.origin(source, name)[1] for source, name in cimports(whole)}
        names |= {name: self.private_name(module, name) for name in declared_names(whole)}
        return renamed(CIMPORT.sub(replace_cimport, text), names)

    def joined(self, layer: str, suffix: str) -> str:
        """The layer's own file: what its members cimport from elsewhere, then the members."""
        members = [module for module in self.layer_of if self.layer_of[module] == layer]
        used = {module: cimports(self.files[module].get(suffix, "")) for module in members}
        needs = {module: sorted({source for source, _ in used[module]}) for module in members}
        outside = {self.origin(*pair) for pairs in used.values() for pair in pairs}
        lines = [f"from {m} cimport {name}" for m, name in sorted(outside) if m != layer]
        for module in TopologicalSorter(needs).static_order():
            if module in members and suffix in self.files[module]:
                lines.append(f'include "{member_path(module, suffix)}"')
        return "\n".join(lines) + "\n"

    def copies(self) -> dict[str, str]:
        texts = {}
        for module, files in self.files.items():
            for suffix, text in files.items():
                if module in self.layer_of:
                    texts[member_path(module, suffix)] = self.copy_of_member(module, text)
                else:
                    texts[module.replace(".", "/") + suffix] = self.copy_of_user(text)
        for layer in set(self.layer_of.values()):
            for suffix in SUFFIXES:
                texts[layer.replace(".", "/") + suffix] = self.joined(layer, suffix)
        return texts


def member_path(module: str, suffix: str) -> str:
    return "members/" + module.removeprefix(CORE + ".").replace(".", "/") + suffix


def dates() -> str:
    inputs = [Path(__file__), *sorted(p for p in SOURCE_ROOT.rglob("*") if p.suffix in SUFFIXES)]
    return "".join(f"{path.stat().st_mtime_ns} {path}\n" for path in inputs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layers", nargs="+", required=True)
    parser.add_argument("--into", type=Path, required=True)
    parser.add_argument("--stamp", type=Path, required=True, help="rewritten if a source changed")
    request = parser.parse_args()

    # Not left to a depfile, which Ninja loses for good when two processes import at once.
    state = f"{request.layers}\n{dates()}"
    if request.stamp.exists() and request.stamp.read_text("utf-8") == state:
        return
    copies = {request.into / name: text for name, text in Sources(request.layers).copies().items()}
    for path in request.into.rglob("*.p[xy][dx]"):
        if path not in copies:
            path.unlink()
    for path, text in copies.items():
        # A copy that has not changed keeps its date, so it is not translated again.
        if not path.exists() or path.read_text("utf-8") != text:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
    request.stamp.write_text(state, "utf-8")


if __name__ == "__main__":
    main()
