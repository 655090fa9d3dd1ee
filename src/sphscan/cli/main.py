"""The `sphscan` command: finds the subcommand, runs it, and turns errors into one line."""

import argparse
import atexit
import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from sphscan.errors import InputError, Stopped, UsageError, describe_os_error, did_you_mean, without_secrets
from sphscan.version import __version__

# Each command has a module of its name here, with `add_arguments(parser)`, `run(args)`, and a docstring that
# ends in examples. Only the command that is run gets imported.
COMMANDS = {
    "run": "scan an alignment with the Snakemake workflow",
    "init": "write a commented config to start from",
    "scan": "scan an alignment in one process",
    "plot": "draw one region of a finished scan",
    "tree": "list a model's tree with its node names",
    "fit": "fit a neutral model on a given topology",
    "index": "index a MAF or TAF, so that regions are read quickly",
    "simulate": "draw an alignment from a model",
    "moments": "exact moments of substitution counts or dwelling times",
    "rate-test": "test for rate variation across sites, from MrBayes samples",
    "power": "estimate the tests' power and false positives by simulation",
}
WORKFLOW_COMMANDS = {"stage": "run one stage of a scan; `sphscan stage --help` lists them"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


def main(argv: Sequence[str] | None = None) -> int:
    # Threads come from --threads alone. This must precede the first import of numpy.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # The libraries hold many objects but make little garbage; collection took a quarter of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A thread that returns from a kernel would otherwise wait 5 ms for one that imports or draws.
    sys.setswitchinterval(5e-5)
    # A name with a character that the terminal cannot encode should not end the command.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, KeyboardInterrupt) as error:
        if "--debug" in words:
            raise
        message, status = _explain(error)
        print(f"sphscan: error: {without_secrets(' '.join(message.splitlines()))}", file=sys.stderr)
        return status


def _dispatch(words: list[str]) -> int:
    commands = COMMANDS | WORKFLOW_COMMANDS
    if words[:1] == ["--debug"]:
        words = words[1:]
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
        return 0 if words else 2
    name = words[0]
    if name == "--version":
        print(f"sphscan {__version__}")
        return 0
    if name not in commands:
        raise UsageError(f"there is no command {name!r}.{did_you_mean(name, commands)} See sphscan --help.")
    command = import_module(f"sphscan.cli.{name.replace('-', '_')}")
    description, *examples = (command.__doc__ or "").partition("examples:\n")
    parser = _Parser(
        prog=f"sphscan {name}",
        description=description,
        epilog="".join(examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.add_argument("--debug", action="store_true", help="show a traceback with any error")
    # Files may come after flags, except that `run` must see its words in order to find Snakemake's.
    parse = parser.parse_args if name == "run" else parser.parse_intermixed_args
    return command.run(parse(words[1:])) or 0


def _overview() -> str:
    def listing(commands: dict[str, str]) -> str:
        return "\n".join(f"  {name:<11}{purpose}" for name, purpose in commands.items())

    return (
        "usage: sphscan COMMAND [options]\n\n"
        "Finds conserved and accelerated DNA in whole-genome alignments.\n\n"
        f"commands:\n{listing(COMMANDS)}\n\n"
        f"called by the workflow:\n{listing(WORKFLOW_COMMANDS)}\n\n"
        "`sphscan COMMAND --help` gives a command's options, and `sphscan --version` the version.\n\n"
        "examples:\n"
        "  sphscan run --example --out results\n"
        "  sphscan scan neutral.mod chr*.maf.gz --out results"
    )


def _explain(error: BaseException) -> tuple[str, int]:
    """The message and the exit status: 2 for usage, 1 for data and the machine."""
    if isinstance(error, InputError):
        return str(error), 2 if isinstance(error, UsageError) else 1
    if isinstance(error, Stopped):
        return f"interrupted by {error.signal.name}.", 128 + error.signal
    if isinstance(error, KeyboardInterrupt):
        return "interrupted.", 130
    if isinstance(error, OSError):
        # Every other write names its path.
        if error.errno == errno.ENOSPC and not error.filename:
            error.filename = "standard output"
        return describe_os_error(error), 1
    if isinstance(error, MemoryError):
        return "out of memory.", 1
    return f"{type(error).__name__}: {error}. This is a bug in sphscan; --debug shows where.", 1
