"""Functions that users name as `file.py:function`, with the modules that such a file imports from its own folder."""

import ast
import atexit
import hashlib
import importlib
import shutil
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from karma_gym.files.text import read_text

Neighbours = tuple[tuple[str, bytes], ...]
"""Each file's path within the folder, and its content."""

_OURS = ("karma_gym", "karma_agents", "karma_experiments")
_users_folders: set[Path] = set()

_WHAT_TO_SHIP = (
    "This machine was sent only that file, and the modules in its folder that import statements name. "
    "Install other libraries on every node, and copy other files there"
)


def _imported(source: str | bytes, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """The dotted names that a module in `package` may import, in parts."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Running the file will say what is wrong with it.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ((*base, *module, alias.name) for alias in node.names)


def _files(name: tuple[str, ...]) -> Iterator[Path]:
    """Where a module, and each package above it, could be."""
    for length in range(1, len(name) + 1):
        *packages, last = name[:length]
        yield Path(*packages, f"{last}.py")
        yield Path(*packages, last, "__init__.py")


def find_neighbours(folder: Path, source: str) -> Neighbours:
    """The files in `folder` that the import statements of `source` reach, directly or through each other."""
    found: dict[str, bytes] = {}
    names = list(_imported(source, ()))
    while names:
        name = names.pop()
        if name[0] in _OURS:
            continue
        for path in _files(name):
            if path.as_posix() not in found and "*" not in path.as_posix() and (folder / path).is_file():
                found[path.as_posix()] = (folder / path).read_bytes()
                names += _imported(found[path.as_posix()], path.parent.parts)
    return tuple(sorted(found.items()))


def _holds(folder: Path, neighbours: Neighbours) -> bool:
    return all((folder / name).is_file() and (folder / name).read_bytes() == content for name, content in neighbours)


@cache
def _unpacked(neighbours: Neighbours) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="karma-gym-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, content in neighbours:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def _forget_namesakes(folder: Path, neighbours: Neighbours) -> None:
    """Two users' folders may each have a `utils.py`, and Python would hand the second the first one's."""
    wanted = {Path(name).parts[0].removesuffix(".py") for name, _ in neighbours}
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if top in wanted:
            places = [getattr(module, "__file__", None) or "", *vars(module).get("__path__", ())]
            homes = [other / top for other in _users_folders - {folder}]
            if any(Path(place).with_suffix("").is_relative_to(home) for place in places if place for home in homes):
                del sys.modules[name]


def make_importable(folder: Path, neighbours: Neighbours) -> None:
    """Put `folder` first on the path, as `python file.py` does. Where it lacks these files, a copy of them serves."""
    if not _holds(folder, neighbours):
        folder = _unpacked(neighbours)
    _forget_namesakes(folder, neighbours)
    _users_folders.add(folder)
    sys.path[:] = [str(folder), *(each for each in sys.path if each != str(folder))]
    importlib.invalidate_caches()


class UserFunction(NamedTuple):
    """It holds its file and the modules beside it that it imports, so it can travel to a machine that lacks them."""

    file: str
    name: str
    source: str
    folder: Path
    """The absolute path of the file's folder."""
    neighbours: Neighbours

    @property
    def neighbours_sha256(self) -> str:
        return hashlib.sha256(repr(self.neighbours).encode()).hexdigest()

    def load(self) -> Callable[..., Any]:
        make_importable(self.folder, self.neighbours)
        module = types.ModuleType(f"karma_user_{Path(self.file).stem}")
        module.__file__ = self.file
        sys.modules[module.__name__] = module
        try:
            exec(compile(self.source, self.file, "exec"), vars(module))
        except SystemExit as stop:
            raise ValueError(
                f"running {self.file} failed: it called sys.exit({stop.code!r}), as parse_args() does when it meets "
                'the arguments of karma-gym. Put the script\'s own work under `if __name__ == "__main__":`'
            ) from None
        except Exception as error:
            message = f"running {self.file} failed: {type(error).__name__}: {error}"
            if isinstance(error, ImportError | FileNotFoundError) and not (self.folder / Path(self.file).name).exists():
                message += f". {_WHAT_TO_SHIP}"
            raise ValueError(message) from error
        function = getattr(module, self.name, None)
        if not callable(function):
            raise ValueError(f"{self.file} defines no function {self.name!r}")
        return function


def user_function(reference: str, folder: Path = Path()) -> UserFunction | None:
    """What `reference` names, if it has the form `file.py:function`."""
    file, _, name = reference.rpartition(":")
    if file.endswith(".py"):
        path = folder / file
        source = read_text(path)
        home = path.resolve().parent
        return UserFunction(str(path), name, source, home, find_neighbours(home, source))
    if reference.endswith(".py"):
        raise ValueError(f"name the function too, as in {reference}:my_function")
    return None
