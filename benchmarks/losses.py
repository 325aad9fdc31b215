"""Hot pixels and counts in a blurred photograph."""

import numpy as np
from scipy import ndimage
from skimage.data import camera

import adjfree
from benchmarks.common import against, table


def blur(image):
    return ndimage.gaussian_filter(image, 2)


def cases(truth):
    """A name, the data for `loss`, those for least squares beside it, and the scale of x."""
    rng = np.random.default_rng(0)
    clean = blur(truth) + 0.01 * rng.standard_normal(truth.shape)
    hot = np.where(rng.random(truth.shape) < 0.03, rng.uniform(1, 5, truth.shape), clean)
    gain = 5 / truth.mean()
    counts = rng.poisson(gain * blur(truth))
    yield "3% of hot pixels", "huber", hot, clean, 1.0
    yield "3% of hot pixels", "cauchy", hot, clean, 1.0
    yield "Five counts a pixel", "poisson", counts, counts, gain


def rows(step=2):
    truth = camera()[::step, ::step] / 255
    plain = {}
    for penalty in ("smooth", "tv"):
        for name, loss, b, other, gain in cases(truth):
            if (penalty, loss) == ("tv", "cauchy"):
                continue
            options = {"x_shape": truth.shape, "penalty": penalty, "rng": 0}
            if (penalty, name) not in plain:
                plain[penalty, name] = adjfree.solve(blur, other, **options)
            pair = adjfree.solve(blur, b, loss=loss, **options), plain[penalty, name]
            errors = [
                np.linalg.norm(each.x / gain - truth) / np.linalg.norm(truth) for each in pair
            ]
            yield [
                name,
                f"`{loss}`, `{penalty}`",
                pair[0].status,
                f"{errors[0]:.4f}",
                against(errors[0] / errors[1], 1 if loss == "poisson" else 1.3),
                against(pair[0].evaluations - pair[1].evaluations, 10, digits=0),
                f"{pair[0].seconds / pair[1].seconds:.1f} ({pair[0].seconds:.0f} s)",
            ]


def report():
    header = (
        "Data",
        "Loss and penalty",
        "Status",
        "Error",
        "÷ least squares",
        "More evaluations",
        "Time ÷ its",
    )
    return table(header, list(rows()))
