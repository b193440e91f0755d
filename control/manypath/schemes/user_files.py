"""A scheme in a user's own file, with the modules beside it."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path

from manypath.errors import InputError
from manypath.schemes.interface import Scheme

_LOADED = "manypath_user_scheme_"


def scheme_in(path: Path) -> type[Scheme]:
    """Run a file, afresh, as a package of its own, so that `from . import driver` works in it."""
    name = _LOADED + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    module_spec = importlib.util.spec_from_file_location(
        name, path, submodule_search_locations=[str(path.absolute().parent)]
    )
    if not path.is_file() or module_spec is None or module_spec.loader is None:
        raise InputError(f"{path}: no such scheme file")
    for earlier in _modules_under(name):
        del sys.modules[earlier]
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    try:
        module_spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(describe_failure(error) + _advice(error, path.parent)) from None
    defined = [
        each
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Scheme) and each.__module__ == name
    ]
    leaves = {each for each in defined if not any(each in other.__mro__[1:] for other in defined)}
    if len(leaves) != 1:
        found = ", ".join(sorted(each.__name__ for each in leaves)) or "none"
        raise InputError(f"{path}: must define one subclass of manypath.Scheme, and has {found}")
    return leaves.pop()


def files_imported_by(scheme: type[Scheme]) -> list[Path]:
    """The modules beside its file that a scheme from `scheme_in` has loaded."""
    modules = (sys.modules[name] for name in sorted(_modules_under(scheme.__module__)))
    return [Path(file) for module in modules if (file := getattr(module, "__file__", None))]


def describe_failure(error: BaseException) -> str:
    """Name an exception, and the last line of a user's own code that it passed through."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    loaded = {
        frame.f_code.co_filename
        for frame, _ in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(_LOADED)
    }
    frame = ([f for f in frames if f.filename in loaded] or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}"


def _modules_under(package: str) -> list[str]:
    return [name for name in sys.modules if name.startswith(f"{package}.")]


def _advice(error: Exception, folder: Path) -> str:
    if isinstance(error, ModuleNotFoundError) and (folder / f"{error.name}.py").is_file():
        return f". For the file beside it, write `from .{error.name} import ...`"
    return ""
