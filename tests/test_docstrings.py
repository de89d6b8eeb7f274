"""Each public name lists its parameters, and has an example that gives what it shows."""

import doctest
import inspect
import re

import pytest

import tefs
from tests.support import basin, compute, write_study


def parameters_of(public):
    if inspect.isclass(public) and issubclass(public, Exception):
        return ["message"]
    return [name for name in inspect.signature(public).parameters if not name.startswith("_")]


@pytest.mark.slow
@pytest.mark.parametrize("name", tefs.__all__)
def test_a_public_name_lists_its_parameters_and_its_example_runs(name, tmp_path, monkeypatch):
    public = getattr(tefs, name)
    text = inspect.cleandoc(public.__doc__)
    section = re.search(r"^(?:Parameters|Attributes)\n-+\n(.*?)\n\n", text, re.M | re.S)
    assert re.findall(r"^(\w+)\n {4}\S", section[1], re.M) == parameters_of(public)

    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert example.examples
    monkeypatch.chdir(tmp_path)
    if "study.yaml" in text:
        compute(write_study(tmp_path, {"alder": basin()}))
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
