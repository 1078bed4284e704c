"""Filling the templates. Every value is escaped."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket

from calvaria import __version__
from calvaria._code.folders import store, stored
from calvaria.interfaces.digests import value_digest

TEMPLATES = Path(__file__).parent / "templates"


class _CompiledTemplates(jinja2.BytecodeCache):
    """Compiling a scan's page takes 0.1 s, so the code is kept where the kernels are."""

    def load_bytecode(self, bucket: Bucket) -> None:
        if content := next(stored(Path(__file__), self._name(bucket)), None):
            bucket.bytecode_from_string(content)

    def dump_bytecode(self, bucket: Bucket) -> None:
        store(Path(__file__), self._name(bucket), bucket.bytecode_to_string())

    def _name(self, bucket: Bucket) -> str:
        options = Path(__file__).read_text(encoding="utf-8")
        key = [bucket.key, bucket.checksum, options, jinja2.__version__, sys.version]
        return f"template-{value_digest(key)[:24]}.bin"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
