"""The picture and the closing line that the examples share."""

import matplotlib.pyplot as plt


def show(file, result, truth, data, data_title="data", cmap="gray"):
    """Print the verdict, and draw the truth, the data and the solution side by side."""
    print(f"{result.message} It took {result.evaluations} evaluations.")
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    like_truth = {"vmin": truth.min(), "vmax": truth.max()}
    solution = abs(result.x) if result.x.dtype.kind == "c" else result.x
    panels = ("truth", truth, like_truth), (data_title, data, {}), ("result", solution, like_truth)
    for axis, (title, image, limits) in zip(axes, panels, strict=True):
        axis.imshow(image, cmap=cmap, aspect="auto", **limits)
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(file, dpi=80)
