"""Send a current through rough ground, and watch the proved bound follow the error."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from dualkosz_sparse import DualKOSZ, certify, electrical_flow, gallery

side = 120
A = gallery.generate("grid2d-random", side**2)
b = np.zeros((side, side))
b[side // 2, side // 6], b[side // 2, -side // 6] = 1, -1
b = b.ravel()

result = electrical_flow(A, b, rtol=1e-6)
assert np.allclose(result.flow.sum(axis=1), b, atol=1e-11)  # despite the rtol
print(f"The least energy is {result.energy:.12f}, or at most {result.gap:.0e} less.")

iterates = []
exact = DualKOSZ(A).solve(b)
cycle = DualKOSZ(A, solves=0)  # which iterates, where the default would factor
cycle.solve(b, rtol=1e-9, callback=lambda x: iterates.append(x.copy()))
bounds = [certify(A, x, b).energy_error for x in iterates]
errors = [np.sqrt((x - exact) @ A @ (x - exact) / (b @ exact)) for x in iterates]
assert np.all(np.less_equal(errors, bounds))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
through = (abs(result.flow).sum(axis=1) + abs(b)).reshape(side, side) / 2
figure.colorbar(left.imshow(through, norm=LogNorm(1e-3, 1, clip=True), cmap="inferno"))
left.set_title("current through each vertex")
left.set_axis_off()
steps = np.arange(1, len(iterates) + 1)
right.semilogy(steps, bounds, label="proved bound")
right.semilogy(steps, errors, label="true error")
right.locator_params(axis="x", integer=True)
right.set(xlabel="iteration", title="relative error in the energy norm")
right.legend()
figure.savefig("electrical_flow.png", dpi=80)
