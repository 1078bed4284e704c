"""Every public name is documented, in its docstring and on the API page."""

import dataclasses
import inspect
import re

import pytest
from public import API_PAGE, api_page, public_objects

OBJECTS = public_objects()


def sections(thing):
    """The text under each numpydoc heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names of the entries that have a description beneath them."""
    heads = re.findall(r"^(\S.*)\n +\S", section, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.partition(":")[0].split(",")}


@pytest.mark.parametrize("name", [name for name in OBJECTS if not inspect.isclass(OBJECTS[name])])
def test_function_has_parameters_result_and_example(name):
    found, signature = sections(OBJECTS[name]), inspect.signature(OBJECTS[name])
    assert described(found.get("Parameters", "")) == set(signature.parameters)
    assert signature.return_annotation is None or found.get("Returns", "").strip()
    assert f"{OBJECTS[name].__name__}(" in found.get("Examples", "")


@pytest.mark.parametrize("name", [name for name in OBJECTS if inspect.isclass(OBJECTS[name])])
def test_class_has_its_attributes(name):
    kind = OBJECTS[name]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert kind.__doc__
    assert {field.name for field in fields} <= described(sections(kind).get("Attributes", ""))


def test_api_page_lists_the_public_names_and_their_files():
    listed = re.compile(r"^## .*|^\| \[.*?\) ", re.MULTILINE)
    assert listed.findall(API_PAGE.read_text()) == listed.findall(api_page()), "run tests/public.py"
