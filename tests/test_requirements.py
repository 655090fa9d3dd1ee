"""The stated versions agree with each other. `.ci/lowest` runs the lowest of them."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from tests.support import PROJECT

DECLARED = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
RANGES = {each.name: each.specifier for each in map(Requirement, DECLARED)}
PINS = dict(re.findall(r"(?m)^(\S+)==(\S+)", (PROJECT / "requirements.txt").read_text().lower()))


def test_every_pin_is_within_its_range():
    assert [name for name, allowed in RANGES.items() if PINS[name] not in allowed] == []


def test_no_later_numba_is_allowed_than_the_one_that_is_tested():
    tested = Version(PINS["numba"])
    assert f"{tested.major}.{tested.minor + 1}" not in RANGES["numba"]


def test_the_workflow_demands_the_snakemake_that_is_stated():
    (least,) = re.findall(r'min_version\("(.*)"\)', (PROJECT / "workflow/Snakefile").read_text())
    assert RANGES["snakemake"] == f">={least},<10"
