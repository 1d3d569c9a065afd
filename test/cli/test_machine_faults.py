"""A full disk, an early Ctrl-C or a noexec folder: one true line, and nothing half written."""

import ctypes
import errno
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from samples import DATA, WALL, lqr, problem

from sgsa_ros import SgsaError, simulate, train
from sgsa_ros.cli.main import main
from sgsa_ros.evaluation.simulation.engine import Engine
from sgsa_ros.policy.codegen.export import export

POLICY = str(DATA / "v1" / "paper.h5")
FULL = "standard output: cannot be written: No space left on device"


@contextmanager
def room_for(size):
    """No file may grow past `size` bytes, as on a disk that is nearly full."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_full_standard_output_gives_one_line(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "sgsa_ros", "info", POLICY]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, f"sgsa info: error: {FULL}\n")


@pytest.mark.parametrize("arguments", [["--help"], ["info", POLICY]], ids=["help", "info"])
def test_a_terminal_that_fails_at_the_first_line_gives_one_too(arguments, capsys, monkeypatch):
    with open("/dev/full", "w", buffering=1) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(arguments) == 2
    assert capsys.readouterr().err.endswith(f"error: {FULL}\n")


def test_a_full_standard_error_loses_no_training(tmp_path, monkeypatch):
    with open("/dev/full", "w", buffering=1) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        code = main(["train", "exact", "--method", "min-norm", "-o", str(tmp_path / "a.h5")])
    assert code == 0 and list(contents(tmp_path)) == ["a.h5"]


# Ctrl-C comes just as NumPy begins to load, and the loader reports it as an extension module does.
INTERRUPTED = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Keyboard:
    def find_spec(self, name, *_):
        if name == "numpy":
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("NumPy is broken") from None
sys.meta_path.insert(0, Keyboard())
from sgsa_ros.{module} import {function}
sys.exit({function}())
"""


@pytest.mark.parametrize(
    "module, function, name",
    [("cli.main", "main", "sgsa"), ("nodes.entry", "controller", "sgsa_controller")],
)
def test_ctrl_c_during_the_imports_gives_one_line(module, function, name):
    program = INTERRUPTED.format(module=module, function=function)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, f"{name}: interrupted\n")


@pytest.fixture(params=["an empty folder", "over an earlier export"])
def folder(request, tmp_path):
    if "earlier" in request.param:
        export(lqr(problem(WALL, barriers={})), tmp_path)
    return tmp_path


def test_an_export_with_room_for_its_header_alone_changes_nothing(folder):
    policy, before = lqr(problem(WALL)), contents(folder)
    with pytest.raises(SgsaError, match=r"\.c: cannot be written: File too large"), room_for(4000):
        export(policy, folder)
    assert contents(folder) == before


def test_an_export_whose_last_rename_fails_changes_nothing(folder, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).suffix == ".c":
            raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
        real(source, target)

    before = contents(folder)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(SgsaError, match=r"\.c: cannot be written: Operation not permitted"):
        export(lqr(problem(WALL)), folder)
    assert contents(folder) == before


def test_a_noexec_temporary_folder_is_not_blamed_on_the_compiler(monkeypatch, capsys):
    def refuse(path):
        raise OSError(f"{path}: failed to map segment from shared object")

    monkeypatch.setenv("CC", "cc -DNOEXEC")  # so that no library of another test will do
    monkeypatch.setattr(ctypes, "CDLL", refuse)
    monkeypatch.setattr(os, "statvfs", lambda path: SimpleNamespace(f_flag=os.ST_NOEXEC))
    train(problem(WALL), "min-norm", progress=True)
    said = capsys.readouterr().err
    assert "is mounted noexec; set TMPDIR" in said and "no C compiler" not in said


def test_a_full_temporary_folder_is_named_and_tried_again(monkeypatch):
    monkeypatch.setenv("CC", "cc -DFULL")
    value = lqr(problem(WALL)).value_function
    with room_for(4000):
        fault = Engine(value).fault
    assert fault.startswith("the temporary folder cannot be written (File too large; set TMPDIR")
    assert Engine(value).compiled


def test_without_a_compiler_a_power_that_overflows_is_still_no_fault(monkeypatch):
    """Python raises on the power, where C gives an infinity, and so a finite term."""
    policy = lqr(problem(WALL, dynamics=["u + x/(1 + (1 + 1e6*x^2)^64)"]))
    compiled = simulate(policy, [1.0], duration=1)
    monkeypatch.setenv("CC", "no-such-compiler")
    interpreted = simulate(policy, [1.0], duration=1)
    assert interpreted.outcome == compiled.outcome == "ended"
    assert interpreted.x[-1] == pytest.approx(compiled.x[-1], rel=1e-9)
