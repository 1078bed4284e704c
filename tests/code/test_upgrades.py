"""What an edit of the installed code does to the keys of kernels and products."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import calvaria
from calvaria import configs, interfaces, pipelines
from calvaria.configs import load_config
from calvaria.contrast import Contrast
from calvaria.interfaces import digests
from calvaria.pipelines.graph.method import Method
from calvaria.pipelines.graph.scan import plan

PROBE = {
    "__init__.py": "from .helper import scaled as again\n",
    "helper.py": """
from calvaria._compute import inline
FACTOR = 2
@inline
def scaled(x):
    return FACTOR * x
def unrelated():
    return 1
""",
    "kernels.py": """
from pathlib import Path
from calvaria._compute import kernel
from calvaria.probe import again, helper
import calvaria.probe.helper as aliased
@kernel
def compiled(x):
    return again(x)
def by_module():
    return helper.scaled(1)
def by_alias():
    return aliased.scaled(1)
def deferred():
    from .helper import scaled
    return scaled(1)
def with_asset():
    return Path(__file__).with_name("weights.npz")
""",
    "weights.npz": "1",
}
KEYS = """
import json
from calvaria._code.dependencies import dependencies
from calvaria.probe import kernels as k
probes = (k.by_module, k.by_alias, k.deferred, k.with_asset)
keys = {probe.__name__: dependencies(probe)[:2] for probe in probes}
print(json.dumps(keys | {"value": k.compiled(1), "hits": len(k.compiled.stats.cache_hits)}))
"""
METHODS = """
import json
from calvaria.configs import load_config
from calvaria.pipelines.graph.method import Method
print(json.dumps(Method(load_config()).digests))
"""


class Installed:
    def __init__(self, root):
        self.package = root / "calvaria"
        shutil.copytree(Path(calvaria.__file__).parent, self.package)
        for layer in (configs, interfaces, pipelines):
            folder = Path(layer.__file__).parent
            shutil.copytree(folder, self.package / folder.name, dirs_exist_ok=True)

    def edit(self, name, old, new):
        text = (self.package / name).read_text()
        assert old in text
        (self.package / name).write_text(text.replace(old, new, 1))
        for compiled in (self.package / name).parent.glob("__pycache__/*.pyc"):
            compiled.unlink()

    def run(self, code, **variables):
        environment = os.environ | variables | {"PYTHONPATH": str(self.package.parent)}
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))


@pytest.mark.parametrize("is_shared", [False, True])
def test_kernel_and_keys_follow_a_helper_in_another_file(tmp_path, is_shared):
    installed = Installed(tmp_path)
    (installed.package / "probe").mkdir()
    for name, text in PROBE.items():
        (installed.package / "probe" / name).write_text(text)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "shared") if is_shared else ""}
    first = installed.run(KEYS, **cache)
    installed.edit("probe/helper.py", "(x):\n", '(x: int):\n    """Words."""  # More.\n')
    assert installed.run(KEYS, **cache) == first | {"hits": 1}
    installed.edit("probe/helper.py", "FACTOR = 2", "FACTOR = 3")
    installed.edit("probe/weights.npz", "1", "2")
    second = installed.run(KEYS, **cache)
    assert (first.pop("value"), second["value"], first.pop("hits")) == (2, 3, 0)
    assert not [name for name in first if first[name] == second[name]]


def test_only_a_product_whose_numbers_can_change_is_outdated(tmp_path):
    installed, before = Installed(tmp_path), Method(load_config()).digests
    installed.edit("__init__.py", '__version__ = "', '__version__ = "9')
    installed.edit("registration/fluid.py", '"""', '# A comment.\n"""More words. ')
    installed.edit("registration/fluid.py", "\nimport ", "\nunused = 1\nimport ")
    for name in ("pictures/slices.py", "cortex/level_set.py"):
        installed.edit(name, "\nimport ", "\nprint(end='')\nimport ")
    after = installed.run(METHODS)
    changed = {product for product in before if before[product] != after[product]}
    assert "cortex" in changed
    assert not changed & {"icv", "head", "fem"}


def test_method_holds_the_libraries_and_the_reference(monkeypatch):
    method = Method(load_config())
    provenance = method.provenance(["icv"])
    assert {"numpy", "scipy", "numba"} <= provenance["libraries"].keys()
    assert "icbm152/T1w.nii.gz" in provenance["assets"]
    steps = plan(["icv"], [Contrast.T1W], method.config)
    before = {step.stage: step.stage.code_version for step in steps}
    monkeypatch.setattr(digests, "_version", lambda _: "0")
    for stage, version in before.items():
        assert type(stage)(stage.function, stage.section).code_version != version
