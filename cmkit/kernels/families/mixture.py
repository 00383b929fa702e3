"""Bayes' rule for counts under a mixture of Dirichlet distributions."""

import math

import numpy as np

from cmkit.kernels.arrays import NDArray
from cmkit.kernels.runtime.jit import kernel


@kernel
def weigh_components(counts: NDArray[np.float64], alphas: NDArray[np.float64]) -> NDArray[np.float64]:
    """[n, k]: ln P(counts[n] | component k), for observations in a given order.

    That is ln G(|a|) - ln G(|c| + |a|) + sum_x ln G(c[x] + a[x]) - ln G(a[x]), with G the gamma function.
    counts: [n, symbols], none negative. alphas: [k, symbols].
    """
    logs = np.empty((len(counts), len(alphas)))
    bases = np.empty(alphas.shape[1])
    for k in range(len(alphas)):
        strength = 0.0
        for x in range(len(bases)):
            bases[x] = math.lgamma(alphas[k, x])
            strength += alphas[k, x]
        base = math.lgamma(strength)
        for n in range(len(counts)):
            total, log = strength, base
            for x in range(len(bases)):
                if counts[n, x] > 0.0:
                    total += counts[n, x]
                    log += math.lgamma(counts[n, x] + alphas[k, x]) - bases[x]
            logs[n, k] = log - math.lgamma(total)
    return logs
