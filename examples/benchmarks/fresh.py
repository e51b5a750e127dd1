"""A test set of standard functions. Of these, only Styblinski-Tang has influenced skfkrig.

The set was fixed before any model was fitted to it. Keep it so: try ideas on `functions.py`, and
add, drop or change no function here because of a result. Most are in the collection of Surjanovic
and Bingham, or from work on reliability and optimisation. Inputs are uniform on a box; where the
original has random inputs or free constants, the box and the constants are this file's own.

To compare two versions of skfkrig, run this under each, from this folder:

    from fresh import errors
    from skfkrig import Kriging
    errors(Kriging()), errors(Kriging(), noise=0.05)
"""

import numpy as np
from common import geometric_mean, relative_error
from functions import boxed, cube, sample
from sklearn.base import clone

N_DESIGNS = 3
NOISE = 0.05  # the noise's std over the function's
SIZES = [(4, 10), (10, 25)]  # runs per input, and the fewest runs

# Physical


def steel_column(strength, dead, live_1, live_2, breadth, thickness, height, deflection, modulus):
    """The margin of stress in a column 7.5 m long."""
    load = dead + live_1 + live_2
    flange = breadth * thickness
    buckling = np.pi**2 * modulus * flange * height**2 / (2 * 7500**2)
    bending = deflection * buckling / (flange * height * (buckling - load))
    return strength - load * (1 / (2 * flange) + bending)


def sulfur(transmittance, clear, absorbed, upward, scattering, humidity, source, oxidised, life):
    """The radiative forcing of sulfate aerosols."""
    burden = 3 * source * 1e12 * oxidised * (life / 365) / 5.1e14
    light = 1366 * clear * transmittance**2 * absorbed**2
    return -0.5 * light * upward * scattering * humidity * burden


def flood(flow, friction, downstream, upstream, dyke, bank, length, width):
    """The height of a river above its dyke."""
    slope = (upstream - downstream) / length
    depth = (flow / (width * friction * np.sqrt(slope))) ** 0.6
    return downstream + depth - dyke - bank


def roof_truss(load, span, steel_area, concrete_area, steel_modulus, concrete_modulus):
    """The margin of deflection at the ridge."""
    compliance = 3.81 / (concrete_area * concrete_modulus) + 1.13 / (steel_area * steel_modulus)
    return 0.03 - load * span**2 / 2 * compliance


def welded_beam(weld, length, height):
    """The shear stress in the weld."""
    direct = 6000 / (np.sqrt(2) * weld * length)
    radius = np.hypot(length, weld + height) / 2
    inertia = np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = 6000 * (14 + length / 2) * radius / inertia
    return np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)


def ebola(community, funeral, hospital, fatality, removal, discharge, burial, admission):
    """The basic reproduction number of an epidemic with three routes of infection."""
    spread = community + funeral * fatality * removal / burial + hospital * admission / discharge
    return spread / (removal + admission)


# Smooth


def lim(a, b):
    return ((30 + 5 * a * np.sin(5 * a)) * (4 + np.exp(-5 * b)) - 100) / 6


def goldstein_price(a, b):
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def styblinski_tang(*x):
    return sum(v**4 - 16 * v**2 + 5 * v for v in x) / 2


def bratley(*x):
    return sum((-1) ** i * product for i, product in enumerate(np.cumprod(x, axis=0), 1))


def morokoff_caflisch(*x):
    p = len(x)
    return (1 + 1 / p) ** p * np.prod(x, axis=0) ** (1 / p)


def welch(*inputs):
    """The screening example of Welch et al. (1992). Inputs 8 and 16 are inert."""
    x = dict(enumerate(inputs, 1))
    strong = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + x[5] + 40 * x[19] ** 3 - 5 * x[19]
    slopes = {2: 0.05, 3: 0.08, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07, 14: -0.04,
              15: 0.06, 17: -0.01, 18: -0.03}  # fmt: skip
    return strong + 0.25 * x[13] ** 2 + sum(slope * x[i] for i, slope in slopes.items())


# Wavy


def forrester(a):
    """From Forrester, Sóbester and Keane (2008)."""
    return (6 * a - 2) ** 2 * np.sin(12 * a - 4)


def damped_cosine(a):
    """From Santner, Williams and Notz (2003)."""
    return np.exp(-1.4 * a) * np.cos(3.5 * np.pi * a)


def mccormick(a, b):
    return np.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1


def michalewicz(*x):
    """With a steepness m of 1."""
    return -sum(np.sin(v) * np.sin(i * v**2 / np.pi) ** 2 for i, v in enumerate(x, 1))


def levy(*x):
    w = 1 + (np.array(x) - 1) / 4
    middle = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle.sum(0) + last


def griewank(*x):
    ripple = np.prod([np.cos(v / np.sqrt(i)) for i, v in enumerate(x, 1)], axis=0)
    return 1 + sum(v**2 for v in x) / 4000 - ripple


# Peaked


def runge(a):
    return 1 / (1 + 25 * a**2)


def gramacy_exponential(a, b):
    """From Gramacy and Lee (2008): a peak and a trough in one corner of a plain."""
    return a * np.exp(-(a**2) - b**2)


def zhou(*x):
    """Two narrow normal densities on the diagonal."""
    peaks = sum(np.exp(-50 * sum((v - centre) ** 2 for v in x)) for centre in (1 / 3, 2 / 3))
    return (10 / np.sqrt(2 * np.pi)) ** len(x) * peaks / 2


def ackley(*x):
    radius = np.sqrt(np.mean(np.square(x), axis=0))
    ripple = np.mean(np.cos(2 * np.pi * np.array(x)), axis=0)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(ripple)


def shekel(*x):
    """With five wells."""
    centres = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]])
    distances = np.sum((np.array(x).T[:, None] - centres) ** 2, axis=-1)
    return -np.sum(1 / (distances + np.array([0.1, 0.2, 0.2, 0.4, 0.4])), axis=1)


def genz_gaussian(*x):
    """Genz's Gaussian family."""
    centres = np.linspace(0.3, 0.7, len(x))
    return np.exp(-sum(9 / i * (v - centres[i - 1]) ** 2 for i, v in enumerate(x, 1)))


# Kinked


def four_branch(a, b):
    """The margin of a series system with four ways to fail."""
    curved = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / np.sqrt(2)
    straight = 6 / np.sqrt(2) - np.abs(a - b)
    return np.minimum(curved, straight)


def bukin(a, b):
    """Bukin's sixth function."""
    return 100 * np.sqrt(np.abs(b - 0.01 * a**2)) + 0.01 * np.abs(a + 10)


def alpine(*x):
    """The first of that name."""
    return sum(np.abs(v * np.sin(v) + 0.1 * v) for v in x)


def genz_discontinuous(*x):
    """Genz's discontinuous family."""
    is_inside = (x[0] <= 0.7) & (x[1] <= 0.8)
    return np.where(is_inside, np.exp(sum(v / i for i, v in enumerate(x, 1))), 0.0)


def genz_continuous(*x):
    """Genz's continuous family."""
    centres = np.linspace(0.3, 0.7, len(x))
    return np.exp(-sum(3 / i * np.abs(v - centres[i - 1]) for i, v in enumerate(x, 1)))


def schwefel_absolute(*x):
    """Often numbered 2.22."""
    return np.sum(np.abs(x), axis=0) + np.prod(np.abs(x), axis=0)


KINDS = {
    "physical": {
        "welded_beam": boxed(welded_beam, [0.125, 2, 2], [1, 10, 10]),
        "roof_truss": boxed(
            roof_truss,
            [17200, 11.76, 8.6e-4, 0.03, 0.88e11, 1.76e10],
            [22800, 12.24, 11e-4, 0.05, 1.12e11, 2.24e10],
        ),
        "flood": boxed(
            flood, [500, 15, 49, 54, 7, 55, 4990, 295], [3000, 50, 51, 56, 9, 56, 5010, 305]
        ),
        "ebola": boxed(
            ebola,
            [0.1, 0.1, 0.05, 0.41, 0.0276, 0.081, 0.25, 0.0833],
            [0.4, 0.4, 0.2, 1, 0.1702, 0.21, 0.5, 0.7],
        ),
        "steel_column": boxed(
            steel_column,
            [330, 4e5, 4.2e5, 4.2e5, 294, 16, 290, 10, 2.016e5],
            [470, 6e5, 7.8e5, 7.8e5, 306, 24, 310, 50, 2.184e5],
        ),
        "sulfur": boxed(
            sulfur,
            [0.63, 0.35, 0.77, 0.23, 3.6, 1.4, 62, 0.33, 3.7],
            [0.91, 0.43, 0.94, 0.39, 7, 2, 82, 0.75, 8.3],
        ),
    },
    "smooth": {
        "lim": cube(lim, 2),
        "goldstein_price": cube(goldstein_price, 2, -2, 2),
        "styblinski_tang": cube(styblinski_tang, 5, -5, 5),
        "morokoff_caflisch": cube(morokoff_caflisch, 7),
        "bratley": cube(bratley, 12),
        "welch": cube(welch, 20, -0.5, 0.5),
    },
    "wavy": {
        "forrester": cube(forrester, 1),
        "damped_cosine": cube(damped_cosine, 1),
        "mccormick": boxed(mccormick, [-1.5, -3], [4, 4]),
        "michalewicz": cube(michalewicz, 3, 0, np.pi),
        "levy": cube(levy, 4, -5, 5),
        "griewank": cube(griewank, 6, -2, 2),
    },
    "peaked": {
        "runge": cube(runge, 1, -1, 1),
        "gramacy_exponential": cube(gramacy_exponential, 2, -2, 6),
        "zhou": cube(zhou, 2),
        "ackley": cube(ackley, 3, -5, 5),
        "shekel": cube(shekel, 4, 0, 10),
        "genz_gaussian": cube(genz_gaussian, 8),
    },
    "kinked": {
        "four_branch": cube(four_branch, 2, -5, 5),
        "bukin": boxed(bukin, [-15, -3], [-5, 3]),
        "alpine": cube(alpine, 3, 0, 5),
        "genz_discontinuous": cube(genz_discontinuous, 4),
        "schwefel_absolute": cube(schwefel_absolute, 5, -1, 1),
        "genz_continuous": cube(genz_continuous, 10),
    },
}
FRESH = {name: entry for functions in KINDS.values() for name, entry in functions.items()}


def noisy_sample(function, p, n, seed, noise):
    """Like `sample`, with noise in the runs. The test outputs have none."""
    X, y, X_test, y_test = sample(function, p, n, seed)
    normals = np.random.default_rng([seed, p, n]).standard_normal(n)
    return X, y + noise * y_test.std() * normals, X_test, y_test


def problems(noise=0.0, functions=FRESH):
    """Map each problem's name to its (X, y, X_test, y_test), one for each design."""
    cases = {}
    for name, (function, p) in functions.items():
        for per_input, fewest in SIZES:
            n = max(per_input * p, fewest)
            designs = [noisy_sample(function, p, n, seed, noise) for seed in range(N_DESIGNS)]
            cases[f"{name}, {n} runs"] = designs
    return cases


def errors(estimator, noise=0.0, functions=FRESH):
    """Map each problem's name to an estimator's relative RMSE, a geometric mean over designs."""

    def error(X, y, X_test, y_test):
        return relative_error(clone(estimator).fit(X, y).predict(X_test), y_test)

    return {
        name: geometric_mean([error(*case) for case in cases])
        for name, cases in problems(noise, functions).items()
    }
