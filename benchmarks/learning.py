"""`auto` on other people's forward code at real sizes, with no guide and no transpose."""

from functools import partial

import numpy as np

from benchmarks import black_boxes as boxes

# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "bilinear warp 256²": (boxes.bilinear_warp, 130),
    "bilinear warp 256², float32": (partial(boxes.bilinear_warp, dtype=np.float32), 130),
    "bilinear warp 1024²": (partial(boxes.bilinear_warp, 1024), 130),
    "bilinear warp 1024², float32": (partial(boxes.bilinear_warp, 1024, np.float32), 130),
    "stencil 256²": (boxes.stencil, 180),
    "stencil 40³": (partial(boxes.stencil, (40, 40, 40)), 180),
    "colour mosaic 148² × 3": (boxes.mosaic, 180),
    "ten scattered entries a row, d = 20,000": (boxes.scattered, 250),
    "four frames of 256²": (boxes.frames, 600),
    "cubic-spline warp 256²": (boxes.cubic_warp, 450),
    "25×25 blur 512², FFT": (boxes.blur, 70),
    "25×25 blur 512², FFT, stride 2": (partial(boxes.blur, stride=2), 70),
    "25×25 blur 512², reflecting": (partial(boxes.blur, reflect=True), 70),
    "25×25 blur 512², reflecting, stride 2": (partial(boxes.blur, reflect=True, stride=2), 70),
    "recursive filter, 1,000,000": (boxes.recursive_filter, 70),
    "recursive filter, 1,000,000, stride 4": (partial(boxes.recursive_filter, stride=4), 70),
    "cubic resize 256² to 100²": (boxes.cubic_resize, 600),
    "masked FFT 256²": (boxes.masked_fft, 70),
    "`radon` 64², 45 angles": (boxes.radon, 1300),
    "`radon` 128², 90 angles": (partial(boxes.radon, 128, 90), 3000),
}
