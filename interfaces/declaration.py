"""A stage: one annotated function, from which reading, writing and both engines derive.

Positional arguments are files, read according to their type. Keyword-only arguments are
parameters from one section of the configuration. The fields of the returned named tuple
are the files that the stage writes.
"""

import inspect
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args, get_type_hints

from calvaria._compute import each
from calvaria.configs.loading import load_config
from calvaria.errors import CalvariaError
from calvaria.interfaces.cache import cached_folder
from calvaria.interfaces.digests import code_digest, file_digest, value_digest
from calvaria.interfaces.formats import FORMATS, Format
from calvaria.reference.folder import BUILT_IN_FOLDER, Reference

_log = logging.getLogger("calvaria")


@dataclass(frozen=True)
class Input:
    format: Format
    required: bool
    default: Path | None = None


@dataclass(frozen=True)
class Stage:
    function: Callable[..., Any]
    section: str | None

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def class_name(self) -> str:
        return self.name.title().replace("_", "")

    @property
    def code_version(self) -> str:
        return code_digest(self.function.__module__)

    @cached_property
    def inputs(self) -> dict[str, Input]:
        hints, inputs = get_type_hints(self.function), {}
        for name, argument in inspect.signature(self.function).parameters.items():
            if argument.kind is argument.KEYWORD_ONLY:
                continue
            if hints[name] is Reference:
                inputs[name] = Input(FORMATS[Reference], False, BUILT_IN_FOLDER)
            elif argument.default is None:
                inputs[name] = Input(FORMATS[get_args(hints[name])[0]], False)
            else:
                inputs[name] = Input(FORMATS[hints[name]], True)
        return inputs

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The default of each parameter."""
        defaults = load_config()[self.section] if self.section else {}
        names = inspect.getfullargspec(self.function).kwonlyargs
        return {name: defaults[name] for name in names}

    def item_type(self, parameter: str) -> type:
        """The type of a parameter, or of its items if it is a list."""
        hint = get_type_hints(self.function)[parameter]
        return (get_args(hint) or (hint,))[0]

    @cached_property
    def outputs(self) -> dict[str, Format]:
        fields = get_type_hints(get_type_hints(self.function)["return"])
        return {name: FORMATS[kind] for name, kind in fields.items()}

    def run(self, arguments: Mapping[str, Any], folder: Path) -> dict[str, Path]:
        """Run on files and parameters, and return the file of each output.

        The outputs go into `folder`, or into the cache if `arguments` has a `cache_dir`.
        """
        files = {
            name: Path(path)
            for name, declared in self.inputs.items()
            if (path := arguments.get(name) or declared.default)
        }
        parameters = {name: arguments.get(name, value) for name, value in self.parameters.items()}
        if self.section:
            checked = load_config({self.section: parameters})[self.section]
            parameters = {name: checked[name] for name in parameters}

        def write_into(target: Path) -> None:
            started = time.perf_counter()
            values = each(lambda name: self.inputs[name].format.read(files[name]), files)
            read = time.perf_counter()
            results = self.function(**dict(zip(files, values, strict=True)), **parameters)
            working_s = time.perf_counter() - read
            paths = self._paths(target)
            each(lambda name: self._write(name, getattr(results, name), paths[name]), paths)
            files_s = time.perf_counter() - started - working_s
            _log.info("%s took %.2f s, and %.2f s for files", self.name, working_s, files_s)

        if cache_dir := arguments.get("cache_dir"):
            key = value_digest([self.code_version, parameters, _digests(files)])
            folder = cached_folder(Path(cache_dir) / f"{self.name}-{key[:24]}", write_into)
        else:
            write_into(folder)
        return self._paths(folder)

    def _write(self, output: str, value: Any, path: Path) -> None:
        write = self.outputs[output].write
        assert write is not None, f"{self.name} cannot write its {output}"
        write(value, path)

    def _paths(self, folder: Path) -> dict[str, Path]:
        return {name: folder / (name + kind.extension) for name, kind in self.outputs.items()}


def stage(section: str | None = None) -> Callable[[Callable[..., Any]], Stage]:
    """Declare a function as a stage whose parameters come from a section of the config."""
    return lambda function: Stage(function, section)


def _digests(files: Mapping[str, Path]) -> dict[str, str]:
    try:
        return {name: file_digest(path) for name, path in files.items()}
    except OSError as error:
        raise CalvariaError(f"{error.filename} cannot be read ({error.strerror}).") from error
