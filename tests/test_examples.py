"""The examples in the docstrings of public names run, and print what they say."""

import doctest
import inspect

import numpy as np
import pytest
from public import public_objects

WITH_EXAMPLES = {
    name: thing for name, thing in public_objects().items() if ">>>" in (thing.__doc__ or "")
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, report = WITH_EXAMPLES[name], []
    names = vars(inspect.getmodule(thing)) | {"np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
