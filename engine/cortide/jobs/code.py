"""Which of Cortide's files a module can reach, and their digest."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_OURS = ("cortide", "cortide_forward", "cortide_atlases", "cortide_runtime")
_OF_THE_PAGES = (".j2", ".html", ".js", ".css")
# Parsing the files would take a second. A test holds this to what a parser finds.
_CLASS, _PARAMETER_TYPE = re.compile(r"[A-Z]\w+"), re.compile(r": (?<=[a-z_]: )([A-Z]\w+)[,)]")
_IMPORT = re.compile(r"^ *from (cortide\S*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _files() -> dict[str, bytes]:
    """The contents of each module by its name, and of each other file by its path. They are read
    once, so that an edit during a run does not pass for the code that runs."""
    found = {}
    for package in _OURS:
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        root = Path(spec.origin).parent
        for path in sorted(root.rglob("*")):
            name = f"{package}/{path.relative_to(root).as_posix()}"
            if path.suffix == ".py":
                module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
                found[module] = path.read_bytes()
            elif path.suffix in (".npz", *_OF_THE_PAGES):
                found[name] = path.read_bytes()
    return found


@cache
def imported_by(module: str) -> frozenset[str]:
    """Those of ours that it imports itself, anywhere in its file, for more than a parameter's type.
    An object that it is only handed brings its own class's code into a key."""
    found, text = set(), _files()[module].decode()
    as_types, in_all = Counter(_PARAMETER_TYPE.findall(text)), Counter(_CLASS.findall(text))
    for source, names in _IMPORT.findall(text):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub(r"#.*", "", names)):
            if not as_types[name] or in_all[name] > 1 + as_types[name]:
                found.add(f"{source}.{name}" if f"{source}.{name}" in _files() else source)
    return frozenset(found)


def reached_from(modules: Iterable[str]) -> set[str]:
    reached: set[str] = set()
    waiting = [module for module in modules if module in _files()]
    while waiting:
        if (module := waiting.pop()) not in reached:
            reached.add(module)
            waiting += imported_by(module)
    return reached


@cache
def _digest(name: str) -> bytes:
    return hashlib.sha256(_files()[name]).digest()


@cache
def code_digest(modules: frozenset[str] | None) -> str:
    """Of all that these can reach, with the bundled atlases; for None, of every file."""
    tables = {name for name in _files() if name.endswith(".npz")}
    names = _files() if modules is None else reached_from(modules) | tables
    return hashlib.sha256(b"".join(map(_digest, sorted(names)))).hexdigest()
