"""Write five simulated organisations' files into the current folder. One has a wrong unit."""

import numpy as np

import mixquorum as mq

means = [[160, 55], [175, 90], [190, 70]]
population = mq.Mixture([0.5, 0.3, 0.2], mq.Gaussian(means, [np.diag([16.0, 25.0])] * 3))

for site in range(1, 6):
    rows, _ = population.sample(1000, random_state=site)
    if site == 5:
        rows[:, 1] *= 2.2046  # pounds, where the others have kilograms
    np.savetxt(f"site-{site}.csv", rows, "%.1f", ",", header="height,weight", comments="")
