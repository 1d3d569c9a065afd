"""The exported C, compiled strictly and called through ctypes."""

import ctypes
import subprocess

import numpy as np

from sgsa_ros.policy.codegen.export import export

STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


class Compiled:
    def __init__(self, policy, folder):
        self.problem = policy.problem
        self.header, self.source = export(policy, folder)
        library = folder / "law.so"
        subprocess.run([*STRICT, "-shared", "-fPIC", self.source, "-lm", "-o", library], check=True)
        self.library = ctypes.CDLL(str(library))

    def __call__(self, function, *arguments):
        k = len(self.problem.barriers)
        results = np.zeros(len(self.problem.inputs)), np.zeros(k), np.zeros(k, np.intc)
        arrays = [np.array(argument, float) for argument in arguments] + list(results)
        call = getattr(self.library, f"{self.header.stem}_{function}")
        return call(*(array.ctypes for array in arrays)), *results

    def arrived(self, x, *parameters):
        call = getattr(self.library, f"{self.header.stem}_arrived{'_with' if parameters else ''}")
        return call(*(np.array(values, float).ctypes for values in (x, *parameters)))


def status_of(step):
    flags = {1: step.feasible, 2: step.in_domain, 4: step.guaranteed, 16: step.in_range}
    return sum(bit for bit, normal in flags.items() if not normal)
