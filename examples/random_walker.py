"""Segment a photograph with scikit-image's random walker, by swapping its spsolve."""

import time
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import spsolve
from skimage import data
from skimage.segmentation import random_walker, random_walker_segmentation

from dualkosz_sparse import dualkosz_solve

image = data.coins()
seeds = np.ones(image.shape, int)  # the frame is table, ...
seeds[1:-1, 1:-1] = 0
seeds[image < 40] = 1  # ... and so is what is dark
seeds[image > 160] = 2  # what is bright is coin

labels = {}
for solve in (spsolve, dualkosz_solve):
    with mock.patch.object(random_walker_segmentation, "spsolve", solve):
        started = time.perf_counter()
        labels[solve] = random_walker(image, seeds, beta=1000, mode="bf")
    print(f"{solve.__name__}: {time.perf_counter() - started:.2f} s")
assert np.array_equal(labels[dualkosz_solve], labels[spsolve])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for axes, title in ((left, "seeds"), (right, "segments")):
    axes.imshow(image, cmap="gray")
    axes.set_title(title)
    axes.set_axis_off()
left.imshow(np.ma.masked_equal(seeds, 0), cmap="coolwarm")
right.contour(labels[dualkosz_solve], [1.5], colors="red", linewidths=1)
figure.savefig("random_walker.png", dpi=80)
