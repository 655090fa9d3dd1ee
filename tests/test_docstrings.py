"""Every public docstring gives its parameters, its result and an example, which must hold."""

import dataclasses
import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import sphscan
from tests.hal_writer import write_small_hal
from tests.release.interface import MRBAYES
from tests.support import DATA

MEMBERS = {"Model": ["scaled"], "Histories": ["total"]}
MEMBERS["Results"] = [name for name in vars(sphscan.Results) if not name.startswith("_")]
PUBLIC = {name: value for name in sphscan.__all__ if callable(value := getattr(sphscan, name))}
PUBLIC |= {f"{name}.{each}": getattr(PUBLIC[name], each) for name in MEMBERS for each in MEMBERS[name]}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_the_parameters_and_the_result(name):
    value, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    parameters = [] if isinstance(value, property) else inspect.signature(value).parameters
    # The fields of a result are read, not passed.
    heading = "Attributes" if dataclasses.is_dataclass(value) and "Args:" not in text else "Args"
    section = re.search(rf"(?ms)^{heading}:$(.*?)\n\n", text)
    listed = re.findall(r"(?m)^    (\w+): ", section[1]) if section else []
    assert listed == [each for each in parameters if each != "self"]
    assert inspect.isclass(value) or "\nReturns:\n" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "releases" / "0.1.0", tmp_path / "study"))
    for file, text in MRBAYES.items():
        Path(file).write_text(text)
    Path("calls.vcf").write_text(
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\nchr1\t101\t.\tN\tA\t.\t.\t.\n"
    )
    if name == "read_hal":
        write_small_hal("model.mod", "mammals.hal")
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"sphscan": sphscan}, name, None, 0)
    assert any(step.want for step in example.examples)
    assert not doctest.DocTestRunner().run(example).failed
