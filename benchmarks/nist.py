"""The 27 nonlinear regression problems of NIST's Statistical Reference Datasets."""

import re
from dataclasses import dataclass

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval


def saturation(p, t):
    return p[0] * (1 - exp(-p[1] * t))


def chwirut(p, t):
    return exp(-p[0] * t) / (p[1] + p[2] * t)


def decays(p, t):
    return sum(height * exp(-rate * t) for height, rate in p.reshape(-1, 2))


def decay_and_peaks(p, t):
    peaks = (height * exp(-(((t - at) / width) ** 2)) for height, at, width in p[2:].reshape(2, 3))
    return decays(p[:2], t) + sum(peaks)


def rational(p, t):
    terms = len(p) // 2 + 1
    return polyval(t, p[:terms]) / polyval(t, [1, *p[terms:]])


def cycles(p, t):
    waves = ((12, *p[1:3]), p[3:6], p[6:])
    return p[0] + sum(
        a * cos(2 * pi * t / span) + b * sin(2 * pi * t / span) for span, a, b in waves
    )


MODELS = {
    "Bennett5": lambda p, t: p[0] * (p[1] + t) ** (-1 / p[2]),
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda p, t: p[0] * t ** p[1],
    "ENSO": cycles,
    "Eckerle4": lambda p, t: p[0] / p[1] * exp(-0.5 * ((t - p[2]) / p[1]) ** 2),
    "Gauss1": decay_and_peaks,
    "Gauss2": decay_and_peaks,
    "Gauss3": decay_and_peaks,
    "Hahn1": rational,
    "Kirby2": rational,
    "Lanczos1": decays,
    "Lanczos2": decays,
    "Lanczos3": decays,
    "MGH09": lambda p, t: p[0] * (t**2 + t * p[1]) / (t**2 + t * p[2] + p[3]),
    "MGH10": lambda p, t: p[0] * exp(p[1] / (t + p[2])),
    "MGH17": lambda p, t: p[0] + p[1] * exp(-t * p[3]) + p[2] * exp(-t * p[4]),
    "Misra1a": saturation,
    "Misra1b": lambda p, t: p[0] * (1 - (1 + p[1] * t / 2) ** -2),
    "Misra1c": lambda p, t: p[0] * (1 - (1 + 2 * p[1] * t) ** -0.5),
    "Misra1d": lambda p, t: p[0] * p[1] * t / (1 + p[1] * t),
    "Nelson": lambda p, t, temperature: p[0] - p[1] * t * exp(-p[2] * temperature),
    "Rat42": lambda p, t: p[0] / (1 + exp(p[1] - p[2] * t)),
    "Rat43": lambda p, t: p[0] / (1 + exp(p[1] - p[2] * t)) ** (1 / p[3]),
    "Roszman1": lambda p, t: p[0] - p[1] * t - arctan(p[2] / (t - p[3])) / pi,
    "Thurber": rational,
}


@dataclass(frozen=True, eq=False)
class Regression:
    """The data of one problem, its two starts, and the certified values with their deviations."""

    name: str
    b: np.ndarray
    predictors: np.ndarray
    starts: np.ndarray
    certified: np.ndarray
    deviations: np.ndarray

    def __call__(self, p):
        with np.errstate(all="ignore"):
            return MODELS[self.name](p, *self.predictors)

    def digits(self, p):
        """How many digits the worst parameter shares with its certified value."""
        return -np.log10(np.abs(p / self.certified - 1).max() + np.finfo(float).eps)


def read(folder, name):
    text = (folder / f"{name}.dat").read_text(encoding="ascii")
    parameters = np.loadtxt(re.findall(r"^\s*b\d+ =(.*)$", text, re.MULTILINE)).T
    response, *predictors = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    b = np.log(response) if "log[y]" in text else response
    return Regression(name, b, np.array(predictors), parameters[:2], *parameters[2:])
