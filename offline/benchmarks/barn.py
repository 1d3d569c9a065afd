"""The BARN worlds, and a base in them whose speeds follow the command at a limited acceleration."""

import cmath
import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

START, GOAL, CYLINDER = complex(-2.25, 3), complex(-2.25, 13), 0.075
HALF_SIZE = 0.21, 0.165
RADIUS = math.hypot(*HALF_SIZE)
SPEED, TURN_RATE, ACCELERATION, TURN_ACCELERATION = 2.0, 2.0, 4.0, 12.0
PERIOD, STEPS = 0.02, 5000


def worlds(folder: Path) -> list[tuple[np.ndarray, float]]:
    """Each one's cylinders, as complex numbers, and the length of its reference path."""
    entries = json.loads((folder / "barn.json").read_text())
    return [(np.array(entry["cylinders"]) @ [1, 1j], entry["path_length"]) for entry in entries]


@dataclass
class Base:
    """A rectangle. `least` is its least clearance so far."""

    cylinders: np.ndarray
    at: complex = START
    yaw: float = math.pi / 2
    speed: float = 0.0
    turn_rate: float = 0.0
    least: float = math.inf

    def local(self, points: np.ndarray | complex) -> np.ndarray:
        return (np.asarray(points) - self.at) * cmath.rect(1, -self.yaw)

    def advance(self, speed: float, turn_rate: float) -> str:
        """Go on for one period; say if that ended in "contact", or it has "arrived"."""
        self.speed = _towards(self.speed, speed, ACCELERATION * PERIOD)
        self.turn_rate = _towards(self.turn_rate, turn_rate, TURN_ACCELERATION * PERIOD)
        self.at += cmath.rect(self.speed * PERIOD, self.yaw + self.turn_rate * PERIOD / 2)
        self.yaw += self.turn_rate * PERIOD
        near = self.local(self.cylinders)
        outside = np.abs([near.real, near.imag]).T - HALF_SIZE
        self.least = min(self.least, float(np.hypot(*outside.clip(0).T).min()) - CYLINDER)
        return "contact" if self.least <= 0 else "arrived" if abs(GOAL - self.at) <= 1 else ""


def _towards(value: float, target: float, step: float) -> float:
    return value + min(max(target - value, -step), step)
