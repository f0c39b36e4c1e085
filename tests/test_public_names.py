"""Editors see every public name, each documents its parameters, and importing costs nothing."""

import ast
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import eegdl

GENERATOR = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "generate_reference.py"))
FUNCTIONS = {
    name: item for name, item in GENERATOR["public_names"]().items() if inspect.isfunction(item)
}


def test_the_reference_is_current():
    assert GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["page"]()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_documented(name):
    documented = re.findall(r"^    \**(\w+): ", inspect.getdoc(FUNCTIONS[name]), re.MULTILINE)
    assert set(inspect.signature(FUNCTIONS[name]).parameters) <= set(documented)


def test_type_checkers_see_the_public_names_and_no_catch_all():
    (branch,) = [
        node for node in ast.parse(inspect.getsource(eegdl)).body if isinstance(node, ast.If)
    ]
    imported = {
        alias.asname or alias.name for node in branch.body for alias in getattr(node, "names", ())
    }
    assert imported - {"listing"} == set(eegdl.__all__) - {"EegdlError", "__version__"}
    assert set(dir(eegdl)) == {*eegdl.__all__, "list"}
    assert "__getattr__" in [node.name for node in branch.orelse]


def test_importing_loads_no_library():
    script = (
        "import sys, eegdl, eegdl.models; print(*{'numpy', 'pydantic', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
