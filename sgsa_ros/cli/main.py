"""`sgsa`: exit 0 for success, 1 for a failed result, 2 for bad input."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import sgsa_ros
from sgsa_ros.cli.streams import guarded_messages, guarded_output
from sgsa_ros.errors import SgsaError
from sgsa_ros.interrupts import INTERRUPTED, interrupts_deferred

_COMMANDS = ("demo", "train", "verify", "info", "export")  # each is a module of this package
_BROKEN_PIPE = 141  # as a shell reports SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    speaker = "sgsa"

    def say(message: str) -> None:
        print(f"{speaker}: {message}", file=sys.stderr)

    with guarded_messages():
        try:
            with guarded_output():
                args = _parser().parse_args(arguments)
                speaker = f"sgsa {args.command}"
                with warnings.catch_warnings():
                    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
                    return args.run(args)
        except SgsaError as error:
            say(f"error: {error}")
            return error.exit_code
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # `| head` has read enough
            return _BROKEN_PIPE
        except OSError as error:  # the machine's own trouble, such as a full temporary folder
            say(f"error: {error}")
            return SgsaError.exit_code


def _parser() -> argparse.ArgumentParser:
    """The commands are imported only now, since that takes a second in which Ctrl-C may come."""
    parser = argparse.ArgumentParser(prog="sgsa", description="Optimal safe control for ROS 2.")
    parser.add_argument("--version", action="version", version=f"sgsa_ros {sgsa_ros.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in _COMMANDS:
        with interrupts_deferred():
            module = import_module(f"sgsa_ros.cli.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser
