"""The kpN estimator of differential entropy (Lombardi and Pant, 2016; Li, algorithm 3.1)."""

import math

import numpy as np
from numba import njit
from scipy.special import digamma, ndtri, stdtrit

from trafficcli.arrays import Array, batches

# Error bars come from the means of this many stretches of time.
STRETCHES = 20


def kpn_entropy(samples: Array, k: int = 4, p: int | None = None) -> float:
    """The entropy in nats of `samples` [sample, dimension], which must not tie.

    Around each sample, the density up to the k-th neighbour is taken to follow a Gaussian that is
    fitted to the p nearest. Samples are whitened first, which shifts the entropy by a constant.
    """
    return float(kpn_terms(samples, k, p).mean())


def kpn_terms(samples: Array, k: int = 4, p: int | None = None) -> Array:
    """Each sample's term of `kpn_entropy`, an estimate of −ln of its density: [sample]."""
    count, size = samples.shape
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(samples.T)))
    white = np.ascontiguousarray(np.linalg.solve(factor, (samples - samples.mean(axis=0)).T).T)
    by_axis = np.ascontiguousarray(white.T)
    # A small p makes the local Gaussians too narrow, and the estimate too low in many dimensions.
    p = int(np.clip(p or count // 7, k + size, count - 1))
    volumes = np.empty(count)
    for batch in batches(count, 2**17 // count):
        distances = _chebyshev(white[batch], by_axis)
        radii, near = _of_rank(distances, k), distances <= _of_rank(distances, p)[:, None]
        means, covariances = _local_gaussians(white[batch], white, near)
        covariances += 1e-12 * np.eye(size)
        volumes[batch] = _log_volumes(means, covariances, radii.astype(float))
    return digamma(count) - digamma(k) + volumes + np.log(np.diag(factor)).sum()


def conditional_terms(
    inputs: Array, output: Array, k: int = 4, p: int | None = None, shuffle: Array | None = None
) -> Array:
    """[sample] whose mean is H(output | inputs) (eq. 3.2), from [sample, input] and [sample].

    shuffle: a permutation of the samples, to correct the bias that grows with the dimension. The
    shuffled output Y' is independent of X, so all of Ĥ(X, Y') − Ĥ(X) − Ĥ(Y) is bias. Taking it
    from eq. 3.2 leaves Ĥ(X, Y) − Ĥ(X, Y') + Ĥ(Y).
    """
    joint = kpn_terms(np.column_stack([inputs, output]), k, p)
    if shuffle is None:
        return joint - kpn_terms(inputs, k, p)
    unrelated = kpn_terms(np.column_stack([inputs, output[shuffle]]), k, p)
    return joint - unrelated + kpn_terms(output[:, None], k, p)[shuffle]


def margin_of_mean(terms: Array) -> float:
    """Half the width of a 95% interval for the mean of `terms` [sample], in the order of time.

    Samples that are close in time are alike, so the spread is that of whole stretches' means.
    """
    means = [stretch.mean() for stretch in np.array_split(terms, STRETCHES)]
    return float(stdtrit(STRETCHES - 1, 0.975) * np.std(means, ddof=1) / math.sqrt(STRETCHES))


def normal_scores(inputs: Array) -> Array:
    """Each column of [sample, input] made Gaussian by its ranks. It tells what it told before."""
    ranks = inputs.argsort(axis=0).argsort(axis=0)
    return ndtri((ranks + 0.5) / len(inputs))


def dither(values: Array, rng: np.random.Generator) -> Array:
    """Spread rounded values [time, sensor] over their resolution, so that neighbours do not tie."""
    steps = np.diff(np.unique(np.round(values[~np.isnan(values)][:200_000], 6)))
    resolution = np.median(steps) if len(steps) else 1e-3
    return values + resolution * rng.uniform(-0.5, 0.5, values.shape)


@njit(cache=True, fastmath=True)
def _chebyshev(points: Array, by_axis: Array) -> Array:
    """[point, sample] from [point, axis] and [axis, sample].

    SciPy's `cdist` has no single precision, in which the nearest are found much faster.
    """
    distances = np.zeros((len(points), by_axis.shape[1]), np.float32)
    for i in range(len(points)):
        row = distances[i]
        for a in range(len(by_axis)):
            here, along = points[i, a], by_axis[a]
            for j in range(len(row)):
                row[j] = max(row[j], np.float32(abs(along[j] - here)))
    return distances


@njit(cache=True)
def _of_rank(distances: Array, rank: int) -> Array:
    """The entry of this rank, from 0, in each row of single-precision `distances`: [row].

    Positive floats sort as their bits do, so the bits are bisected. Counting has no branches,
    which makes this several times as fast as `np.partition`.
    """
    bits, found = distances.view(np.int32), np.empty(len(distances), np.int32)
    for i in range(len(bits)):
        row, low, high = bits[i], 0, 2**31 - 1
        while low < high:
            middle, below = np.int32((low + high) // 2), np.int32(0)
            for j in range(len(row)):
                below = np.int32(below + np.int32(row[j] <= middle))
            if below <= rank:
                low = int(middle) + 1
            else:
                high = int(middle)
                if below == rank + 1:
                    break
        limit, largest = np.int32(high), np.int32(0)
        for j in range(len(row)):
            largest = max(largest, np.int32(row[j] * (row[j] <= limit)))
        found[i] = largest
    return found.view(np.float32)


@njit(cache=True, fastmath=True)
def _local_gaussians(points: Array, samples: Array, near: Array) -> tuple[Array, Array]:
    """The mean relative to each point, and the covariance, of the `near` [point, sample] ones."""
    count, size = samples.shape
    means, covariances = np.empty((len(points), size)), np.empty((len(points), size, size))
    members, centred = np.empty(count + 1, np.int64), np.empty((size, count))
    for i in range(len(points)):
        found = 0
        for j in range(count):
            members[found] = j
            found += near[i, j]
        for a in range(size):
            along = centred[a, :found]
            for j in range(found):
                along[j] = samples[members[j], a] - points[i, a]
            means[i, a] = along.mean()
            along -= means[i, a]
            for b in range(a + 1):
                total = 0.0
                for j in range(found):
                    total += along[j] * centred[b, j]
                covariances[i, a, b] = covariances[i, b, a] = total / found
    return means, covariances


@njit(cache=True, error_model="numpy")
def _log_volumes(means: Array, covariances: Array, radii: Array) -> Array:
    """ln G − ln g (eqs. 3.19 and 3.20), for Gaussians given relative to their points."""
    volumes = np.empty(len(means))
    for i in range(len(means)):
        box = log_box_probability(means[i], covariances[i], radii[i])
        volumes[i] = box - log_box_probability(means[i], covariances[i], 0.0)
    return volumes


@njit(cache=True, error_model="numpy")
def log_box_probability(mean: Array, covariance: Array, radius: float) -> float:
    """ln P(|xₐ| < radius for all a) for a Gaussian; with radius 0, its log density at the origin.

    Each axis in turn is cut to the box and its moments matched: one sweep of expectation
    propagation (Cunningham et al., 2011), which is exact for the density.
    """
    m, P, total = mean.copy(), covariance.copy(), 0.0
    for a in range(len(m)):
        spread = math.sqrt(P[a, a])
        # Mirrored so that the box is in the upper tail, where erfc keeps its precision.
        sign, z, half = -np.sign(m[a]), abs(m[a]) / spread, radius / spread
        mass = (math.erfc((z - half) / math.sqrt(2)) - math.erfc((z + half) / math.sqrt(2))) / 2
        if half < 1e-4 or mass < 1e-200:
            width = 2 * half if radius else 1 / spread
            total += -(z**2 + math.log(2 * math.pi)) / 2 + math.log(width)
            shift, kept = z, 0.0
        else:
            low, high = math.exp(-((z - half) ** 2) / 2), math.exp(-((z + half) ** 2) / 2)
            scale = math.sqrt(2 * math.pi) * mass
            total += math.log(mass)
            shift = (low - high) / scale
            kept = max(1 + ((z - half) * low - (z + half) * high) / scale - shift**2, 0.0)
        for b in range(a + 1, len(m)):
            m[b] += P[b, a] / spread * sign * shift
            for c in range(a + 1, len(m)):
                P[b, c] -= P[b, a] * P[c, a] / P[a, a] * (1 - kept)
    return total
