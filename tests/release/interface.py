"""Describes the public interface of the sphscan that is installed, using nothing private.

`python -m tests.release.interface STUDY` prints a release's record; CONTRIBUTING.md has the steps.
"""

import argparse
import inspect
import io
import json
import re
import sys
import tempfile
import typing
import zlib
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pandas as pd
import pyarrow.parquet as pq
import pyBigWig
import yaml

import sphscan
from sphscan.cli.main import main

PROJECT = Path(__file__).resolve().parents[2]
MRBAYES = {
    "x.t": "#NEXUS\nbegin trees;\ntranslate 1 a, 2 b, 3 c;\ntree gen.10 = (3:0.1,1:0.2,2:0.4);\nend;\n",
    "x.p": "Gen\tTL\tkappa\n10\t0.7\t3\n",
    "x.fa": ">a\nACGTA\n>b\nACGCA\n>c\nATGTA\n",
}


def printed(*words):
    with redirect_stdout(io.StringIO()) as said:
        assert main([*map(str, words)]) == 0
    return said.getvalue()


def names():
    """Each public name's parameters and, for a class, the members that the docs name."""
    pages = "".join((PROJECT / "docs" / page).read_text("utf-8") for page in ("api.md", "rate-test.md"))
    documented = set(re.findall(r"`(\w+)[`(]", pages))
    documented |= {name for name in vars(getattr(sphscan, "Results", object)) if not name.startswith("_")}
    found = {}
    for name in sphscan.__all__:
        found[name] = _parameters(value := getattr(sphscan, name))
        if inspect.isclass(value):
            members = {*dir(value), *getattr(value, "__annotations__", ())} & documented
            found |= {f"{name}.{each}": _parameters(getattr(value, each, None)) for each in sorted(members)}
    return found


def _parameters(value):
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    return {
        name: {
            "place": None if each.kind is each.KEYWORD_ONLY else place,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for place, (name, each) in enumerate(inspect.signature(value).parameters.items())
    }


def keywords():
    """The settings that `scan` and `fit` take by name."""
    hints = {name: typing.get_type_hints(getattr(sphscan, name))["settings"] for name in ("scan", "fit")}
    return {name: sorted(typing.get_args(hint)[0].__annotations__) for name, hint in hints.items()}


def commands():
    """Each command's arguments, from the parser that would print its help."""
    listing = printed("--help").split("commands:\n")[1].split("\n\n")[0]
    found = {}
    for command in re.findall(r"(?m)^  (\S+)", listing):
        with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
            try:
                main([command, "--help"])
            except SystemExit:
                actions = print_help.call_args.args[0]._actions
        found[command] = {
            name: {"takes_a_value": each.nargs != 0, "required": each.required and bool(each.option_strings)}
            for each in actions
            for name in each.option_strings or [each.metavar]
        }
    return found


def config_keys():
    schema = yaml.safe_load((PROJECT / "workflow" / "schemas" / "config.schema.yaml").read_text())
    return {
        key: {name: value for name, value in rules.items() if name != "description"}
        for key, rules in schema["properties"].items()
    }


def results(study, scratch):
    """The columns, with their types, and the JSON keys of every command's files."""
    model, outputs = study / "model.mod", {}
    for method in ("sph", "sph-original", "lrt", "gerp"):
        options = ["--features", study / "features.bed", "--regions", "chr1:0-600", "--tables-only"]
        options += ["--method", method, *["--subtree", "apes"] * (method != "gerp")]
        printed("scan", model, study / "alignment.maf.gz", "--out", scratch / method, *options)
    sizes = ["--lengths", 5, "--rho", 0.5, "--lambda", 0.5, "--replicates", 10]
    printed("power", model, "--subtree", "apes", *sizes, "--out", scratch / "power")
    for name, text in MRBAYES.items():
        (scratch / name).write_text(text)
    samples = ["--trees", scratch / "x.t", "--params", scratch / "x.p", "--threads", 1]
    printed("rate-test", scratch / "x.fa", *samples, "--out", scratch / "rate-test")
    for path in sorted(scratch.glob("*/**/*.*")):
        name = path.relative_to(scratch)
        if "work" not in name.parts and not path.name.startswith("."):
            outputs[str(name)] = _contents(path)
    header = printed("moments", model, "--subtree", "apes", "--order", 3).splitlines()[0]
    return outputs | {"moments": dict.fromkeys(header.split("\t"))}


def segments_and_hub(folder):
    """The same for a scan with segments, a lineage's regions and tracks, and each track's file and type."""
    paths = [*folder.glob("segments/*"), *folder.glob("tracks/*"), folder / "background.parquet"]
    outputs = {str(path.relative_to(folder)): _contents(path) for path in sorted(paths) if path.exists()}
    return outputs | {"summary.json": _contents(folder / "summary.json")}


def frames(folder):
    """What Python reads from a scan: each table's length, and each column's kind and sum."""
    results, found = sphscan.open_results(folder), {}
    for region in (None, "chr1:100-9000"):
        tables = {"sites": results.sites(region)}
        for test, entry in results.summary["tests"].items():
            for name in {"windows", "features", "segments"}.intersection(entry):
                tables[f"{name} of {test}"] = getattr(results, name)(test, region)
        for name, table in sorted(tables.items()):
            sums = {column: _digest(values) for column, values in table.items()}
            found[f"{name} in {region}" if region else name] = {"rows": len(table), "columns": sums}
    return found


def _digest(values):
    if pd.api.types.is_numeric_dtype(values):
        return f"{values.dtype} {values.astype(float).sum():.9g}"
    return f"text {zlib.crc32(' '.join(values.fillna('')).encode()):08x}"


def _contents(path):
    if path.name == "hub.txt":
        return dict(re.findall(r"(?m)^bigDataUrl (.*)\ntype (\w+)", path.read_text()))
    if path.suffix == ".bb":
        with pyBigWig.open(str(path)) as track:
            fields = re.findall(r"(?m)^\s*(\S+)\s+(\w+);", track.SQL().decode())
        return {name: f"{place} {kind}" for place, (kind, name) in enumerate(fields)}
    if path.suffix == ".parquet":
        return {field.name: str(field.type) for field in pq.read_schema(path)}
    if path.suffix == ".tsv":
        return dict.fromkeys(pd.read_table(path))
    return _keys(json.loads(path.read_text())) if path.name == "summary.json" else None


def _keys(value):
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {"each": _keys(value[0])}
    return {key: _keys(each) for key, each in value.items()} if isinstance(value, dict) else None


if __name__ == "__main__":
    study = Path(sys.argv[1]).resolve()
    record = {"names": names(), "keywords": keywords(), "commands": commands(), "config_keys": config_keys()}
    with tempfile.TemporaryDirectory() as folder:
        record["results"] = results(study, Path(folder))
    record |= {"segments_and_hub": segments_and_hub(study / "results"), "frames": frames(study / "results")}
    print(yaml.safe_dump(record, sort_keys=False, default_flow_style=None, width=110), end="")
