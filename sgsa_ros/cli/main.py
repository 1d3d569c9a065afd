"""`sgsa`: exit 0 for success, 1 for a failed result, 2 for bad input."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

import sgsa_ros
from sgsa_ros.cli import demo, export, info, train, verify

_COMMANDS = {"demo": demo, "train": train, "verify": verify, "info": info, "export": export}
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="sgsa", description="Optimal safe control for ROS 2.")
    parser.add_argument("--version", action="version", version=f"sgsa_ros {sgsa_ros.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    args = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a state called θ, in an ASCII locale
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(args, f"warning: {message}")
            code = _COMMANDS[args.command].run(args)
        print(end="", flush=True)
        return code
    except sgsa_ros.SgsaError as error:
        _say(args, f"error: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        _say(args, "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # `| head` has read enough; Python's last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _say(args: argparse.Namespace, message: str) -> None:
    print(f"sgsa {args.command}: {message}", file=sys.stderr)
