"""Lets rank 0 find and read the modules that a job needs, and hand them to the other ranks.

Each import asks the file system several questions. Asked by thousands of ranks at once, those swamp a shared one.
"""

import importlib
import importlib.abc
import importlib.util
import marshal
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from types import CodeType
from typing import Any, NamedTuple

from mpi_motor.parallel.world import World
from mpi_motor.vector import digest


class _Module(NamedTuple):
    path: str
    folders: list[str] | None  # of a package
    code: bytes  # none for a compiled extension, which each rank must map for itself


class _SharedLoader(SourceFileLoader):
    def __init__(self, name: str, module: _Module) -> None:
        super().__init__(name, module.path)
        self._code = module.code

    def get_code(self, fullname: str) -> CodeType:
        code: CodeType = marshal.loads(self._code)
        return code


class _SharedFinder(importlib.abc.MetaPathFinder):
    def __init__(self, modules: dict[str, _Module]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not (module := self._modules.pop(name, None)):
            return None
        loader = _SharedLoader(name, module) if module.code else ExtensionFileLoader(name, module.path)
        return importlib.util.spec_from_file_location(
            name, module.path, loader=loader, submodule_search_locations=module.folders
        )


def _installation() -> tuple[str, ...]:
    return sys.version, sys.prefix, __file__, os.uname().machine, str(sys.flags.optimize)


def _read_here(names: Sequence[str]) -> tuple[tuple[str, ...], dict[str, _Module], dict[str, str]]:
    already = set(sys.modules)
    for name in names:
        importlib.import_module(name)
    modules = {}
    for name in set(sys.modules) - already:
        spec = getattr(sys.modules[name], "__spec__", None)
        if spec and spec.name == name and type(spec.loader) in (SourceFileLoader, ExtensionFileLoader):
            code = marshal.dumps(spec.loader.get_code(name)) if type(spec.loader) is SourceFileLoader else b""
            modules[name] = _Module(spec.origin, spec.submodule_search_locations, code)
    digest.installed_version("numba")
    return _installation(), modules, digest.KNOWN


def share_imports(world: World, *names: str) -> None:
    """Make these modules, and all that they import, ready on every rank that has rank 0's installation."""
    if world.size == 1:
        return
    installation, modules, known = world.share(lambda: _read_here(names))
    if world.rank and installation == _installation():
        sys.meta_path.insert(0, _SharedFinder(modules))
        digest.KNOWN.update(known)
