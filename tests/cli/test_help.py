import argparse
import re
import shlex
from importlib import import_module

import pytest

from sphscan.cli.main import COMMANDS, WORKFLOW_COMMANDS, main


def help_of(words, capsys):
    try:
        main([*words, "--help"])
    except SystemExit as end:
        assert end.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS | WORKFLOW_COMMANDS)], ids=" ".join)
def test_help_ends_with_examples_that_parse(words, capsys):
    _, examples = help_of(words, capsys).split("\nexamples:\n")
    lines = [line.strip() for line in examples.replace("\\\n", "").splitlines()]
    commands = [shlex.split(line) for line in lines if not line.endswith(":")]
    assert commands
    for program, name, *rest in commands:
        assert program == "sphscan" and words in ([], [name])
        parser = argparse.ArgumentParser(allow_abbrev=False)
        import_module(f"sphscan.cli.{name.replace('-', '_')}").add_arguments(parser)
        parser.parse_args([word for word in rest if word != "--debug"])


@pytest.mark.parametrize("name", COMMANDS)
def test_no_heading_has_more_than_a_handful_of_options(name, capsys):
    sections = help_of([name], capsys).split("\n\n")
    assert max(len(re.findall(r"(?m)^  -", section)) for section in sections) in range(2, 8)
