"""Textbook formulas on whole matrices: the independent source of the right values."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.stats import binom


def columns(x):
    return np.asarray(x, dtype=float).reshape(len(x), -1)


def median(x, metric="euclidean"):
    distances = pdist(columns(x), metric)
    return np.median(distances[distances > 0])


def rbf(x, sigma=None):
    distances = cdist(columns(x), columns(x)) / (sigma or median(x))
    return np.exp(-(distances**2) / 2)


def ranks(x, cutoff=2):
    """The kernel on one column's ranks u, by default the widest. Its features are u,
    u^2 and cos(pi j u) for j > 2, made orthonormal; tied rows take their mean.
    """
    x = columns(x)[:, 0]
    n, orders = len(x), np.arange(1, 2 * cutoff + 1)
    u = (np.argsort(np.argsort(x)) + 0.5) / n
    basis = [u**j if j < 3 else np.cos(np.pi * j * u) for j in [0, *orders]]
    features = np.linalg.qr(np.transpose(basis))[0][:, 1:] * np.sqrt(n)
    features = delta(x) @ features / delta(x).sum(axis=1, keepdims=True)
    weights = np.exp(-((orders / cutoff) ** 2) / 2)
    weights = (0.44 * weights / weights.sum())[: n - 1]
    return features * weights @ features.T


def delta(labels):
    return np.equal.outer(*[np.unique(labels, return_inverse=True)[1]] * 2) * 1.0


def centre(K):
    K = K - K.mean(axis=0)
    return K - K.mean(axis=1, keepdims=True)


def total(*grams):
    return np.prod(grams, axis=0).sum() / len(grams[0])


def hsic(K, L):
    return total(centre(K), centre(L))


def normalised_hsic(K, L):
    return hsic(K, L) / (np.sqrt(hsic(K, K) * hsic(L, L)) or 1)


def reorder(K, order):
    return K[np.ix_(order, order)]


def shifts(K, L):
    n, K, L = len(K), centre(K), centre(L)
    return np.array([np.vdot(K, np.roll(L, -c, (0, 1))) / n for c in range(n)])


def mmd(K, labels):
    """sum_g n_g |mu_g - mu|^2."""
    weights = [(labels == g) / np.sum(labels == g) - 1 / len(K) for g in set(labels)]
    return sum(np.sum(labels == g) * w @ K @ w for g, w in zip(set(labels), weights))


def u_centre(K):
    n, K = len(K), K - np.diag(K.diagonal())
    sums = K.sum(axis=0) / (n - 2)
    K = K - sums - sums[:, None] + sums.sum() / (n - 1)
    return K - np.diag(K.diagonal())


def normalised_unbiased_hsic(K, L):
    K, L = u_centre(K), u_centre(L)
    return np.vdot(K, L) / np.sqrt(np.vdot(K, K) * np.vdot(L, L))


def off_diagonal(K):
    return (K.sum() - K.trace()) / (len(K) * (len(K) - 1))


def unbiased_mmd(K, n):
    """The first n rows are one sample."""
    return off_diagonal(K[:n, :n]) + off_diagonal(K[n:, n:]) - 2 * K[:n, n:].mean()


def cosines(n, m):
    angles = np.pi * np.outer(2 * np.arange(n) + 1, np.arange(m)) / (2 * n)
    return np.cos(angles) * np.sqrt(np.where(np.arange(m), 2, 1))


def measure_norm(grams, terms):
    """n |sum_k c_k P_k|^2, where P_k is the product of the empirical laws of the
    blocks of a partition. ``terms`` holds the pairs (c_k, partition).
    """
    n, result = len(grams[0]), 0.0
    for (a, left), (b, right) in itertools.product(terms, repeat=2):
        letters = [
            next(x for x, block in zip("abcde", left) if v in block)
            + next(x for x, block in zip("vwxyz", right) if v in block)
            for v in range(len(grams))
        ]
        value = np.einsum(",".join(letters) + "->", *grams, optimize="greedy")
        result += a * b * value / n ** (len(left) + len(right))
    return n * result


def joint(*grams):
    everyone = range(len(grams))
    return measure_norm(grams, [(1, [everyone]), (-1, [[v] for v in everyone])])


def streitberg(*grams):
    d = len(grams)
    partitions = {
        frozenset(frozenset(v for v in range(d) if tags[v] == tag) for tag in tags)
        for tags in itertools.product(range(d), repeat=d)
    }
    weights = [(-1) ** (len(p) - 1) * math.factorial(len(p) - 1) for p in partitions]
    return measure_norm(grams, list(zip(weights, map(list, partitions))))


def joint_core(*grams):
    """From explicit tensors of features, so only for a few rows."""
    features = []
    for K in grams:
        values, vectors = np.linalg.eigh(K)
        features.append(vectors * np.sqrt(values.clip(0)))
    means = [f.mean(axis=0) for f in features]

    def tensor(t, own):
        parts = [
            f[t] if v in own else m for v, (f, m) in enumerate(zip(features, means))
        ]
        result = parts[0]
        for part in parts[1:]:
            result = np.kron(result, part)
        return result

    everyone = range(len(grams))
    xi = np.array(
        [
            tensor(t, everyone)
            - sum(tensor(t, [v]) for v in everyone)
            + (len(grams) - 1) * tensor(t, [])
            for t in range(len(grams[0]))
        ]
    )
    return xi @ xi.T


def at_most(runs, rate):
    """The count that a true ``rate`` exceeds once in a thousand seeds."""
    return binom.isf(1e-3, runs, rate)


def assert_level(counts, runs, level=0.05):
    """For the false alarms of several cases, each in so many runs. One case alone has
    too few runs to show a doubled level, so their sum is bounded too.
    """
    total = runs * len(counts)
    assert at_most(total, level) < binom.ppf(0.01, total, 2 * level), "Too few runs."
    assert max(counts) <= at_most(runs, level), counts
    assert sum(counts) <= at_most(total, level), counts


def at_least(runs, rate):
    return binom.ppf(1e-3, runs, rate)
