"""Numeric arguments of the commands other than `scan`."""

import pytest

from sphscan.cli.main import main
from tests.support import DATA

MODEL = str(DATA / "tips12" / "model.mod")


@pytest.mark.parametrize("length", ["1e3", "1,000"])
def test_whole_numbers_are_spelt_as_for_a_scan(length, tmp_path, capsys):
    assert main(["simulate", MODEL, "--out", str(tmp_path / "x.fa"), "--length", length]) == 0
    assert "Wrote 1,000 bases" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "flag", "text", "message"),
    [
        ("simulate", "--length", "0", "'0'; use a whole number from 1"),
        ("simulate", "--rho", "nan", "'nan'; use a number from 0"),
        ("simulate", "--seed", "1.5", "'1.5'; use a whole number from 0"),
        ("power", "--replicates", "0", "'0'; use a whole number from 1"),
        ("power", "--lambda", "0.5,much", "'much'; use a number from 0"),
    ],
)
def test_a_wrong_number_is_named_with_its_flag(command, flag, text, message, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([command, MODEL, "--out", str(tmp_path / "x.fa"), flag, text])
    assert f"{flag}: the value is {message}" in capsys.readouterr().err
