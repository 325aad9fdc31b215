"""Hot pixels and counts in a blurred photograph, and counts in a phantom of half its side."""

import numpy as np
from scipy import ndimage
from skimage.data import camera, shepp_logan_phantom
from skimage.transform import resize

import adjfree
from benchmarks.common import against, table


def blur(image):
    return ndimage.gaussian_filter(image, 2)


def cases(photograph):
    """A name, the data for `loss`, those for least squares beside it, and the true x."""
    rng = np.random.default_rng(0)
    clean = blur(photograph) + 0.01 * rng.standard_normal(photograph.shape)
    hot = np.where(rng.random(photograph.shape) < 0.03, rng.uniform(1, 5, photograph.shape), clean)
    gain = 5 / photograph.mean()
    counts = rng.poisson(gain * blur(photograph))
    yield "3% of hot pixels", "huber", hot, clean, photograph
    yield "3% of hot pixels", "cauchy", hot, clean, photograph
    yield "Five counts a pixel", "poisson", counts, counts, photograph * gain
    phantom = resize(shepp_logan_phantom(), (len(photograph) // 2,) * 2)
    phantom *= 5 / phantom.mean()
    counts = rng.poisson(blur(phantom))
    yield "The same on a dark field", "poisson", counts, counts, phantom


def rows(step=2):
    plain = {}
    for penalty in ("smooth", "tv"):
        for name, loss, b, other, truth in cases(camera()[::step, ::step] / 255):
            if (penalty, loss) == ("tv", "cauchy"):
                continue
            options = {"x_shape": truth.shape, "penalty": penalty, "rng": 0}
            if (penalty, name) not in plain:
                plain[penalty, name] = adjfree.solve(blur, other, **options)
            pair = adjfree.solve(blur, b, loss=loss, **options), plain[penalty, name]
            errors = [np.linalg.norm(each.x - truth) / np.linalg.norm(truth) for each in pair]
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
