"""The formula of each kernel in plain numpy, for the particles at one node.

`values` is indexed by (variable, particle). It holds the positions, in cells and never wrapped, and
then the velocities as they are stored. A `table` has a row for each cell, as its kernel describes.
"""

import itertools

import numpy as np
from scipy import special
from scipy.interpolate import BSpline


def fold(x, axis):
    """Return the position within the domain, and the sign that a stored velocity takes there."""
    x = x % axis.particle_period
    return np.where(x < axis.cells, x, 2 * axis.cells - x), np.where(x < axis.cells, 1.0, -1.0)


def located(values, mesh):
    """Return each particle's flat cell index, its offsets, and the signs of its velocity."""
    places, signs = zip(*map(fold, values, mesh.axes), strict=True)
    across = np.ones((len(values) - 2 * mesh.dimensions, values.shape[1]))
    cell = np.ravel_multi_index(np.array(places).astype(int), mesh.shape)
    return cell, np.array(places) % 1, np.vstack([signs, across])


def shape_weights(positions, degree, mesh):
    """Yield the cell, the weight and the signs of E, for each point that a particle may touch."""
    spline = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)

    def along(x, axis):
        for reach in range(-((degree + 1) // 2), (degree + 1) // 2 + 1):
            centre = np.floor(x) + reach + 0.5
            place, sign = fold(centre, axis)
            yield place.astype(int), np.nan_to_num(spline(x - centre)), sign

    for point in itertools.product(*map(along, positions, mesh.axes)):
        cells, shares, signs = zip(*point, strict=True)
        yield np.ravel_multi_index(cells, mesh.shape), np.prod(shares, axis=0), np.array(signs)


def deposit(positions, weight, degree, mesh):
    """Return the weight that the particles' shapes put on each cell centre."""
    points = shape_weights(positions, degree, mesh)
    total = sum(np.bincount(cell, weight * share, mesh.cells) for cell, share, _ in points)
    return total.reshape(mesh.shape)


def gather(positions, field, degree, mesh):
    """Return each component of a field (component, *cells) at the particles."""
    field = field.reshape(len(field), -1)
    points = shape_weights(positions, degree, mesh)
    across = np.ones((3, positions.shape[1]))
    return sum(
        field[:, cell] * share * np.vstack([signs, across])[: len(field)]
        for cell, share, signs in points
    )


def boris(x, v, field, applied, magnetic, impulse, mesh):
    """Return the kick's change in the stored v, and the applied field's work on a unit of mass."""
    _, _, signs = located(np.vstack([x, v]), mesh)

    def physical(vector):
        return np.pad(vector * signs[: len(vector)], [(0, 3 - len(vector)), (0, 0)])

    angle = impulse * np.linalg.norm(magnetic)
    b = np.c_[magnetic] / (np.linalg.norm(magnetic) or 1)
    stretch = np.tan(angle / 2) / (angle / 2) if magnetic.any() else 1

    def half_impulse(of):
        e = physical(gather(x, of, 1, mesh)) if len(of) else np.zeros((3, 1))
        return impulse / 2 * (stretch * e + (1 - stretch) * b * (b * e).sum(axis=0))

    half = half_impulse(field) + half_impulse(applied)
    t = b * np.tan(angle / 2)
    before = physical(v) + half
    turned = np.cross(before + np.cross(before, t, axis=0), 2 * t / (1 + (t * t).sum(0)), axis=0)
    after = before + turned + half
    work = (half_impulse(applied) * (physical(v) + after)).sum(axis=0)
    return signs * after[: len(v)] - v, work


def physical_velocity(values, mesh):
    """Return the velocities, reversed across each wall that a particle is beyond."""
    _, _, signs = located(values, mesh)
    return signs * values[mesh.dimensions :]


def cell_sums(values, weight, mesh):
    """Return each cell's mass, momenta and twice its energy, indexed by (sum, cell)."""
    cell, _, _ = located(values, mesh)
    v = physical_velocity(values, mesh)
    terms = [1, *v, (v**2).sum(axis=0)]
    return np.array([np.bincount(cell, weight * term, mesh.cells) for term in terms])


def cell_fluxes(values, weight, mesh):
    """Return the means of c_i c_j and of c_i |c|^2 in each cell, where c = v - U."""
    cell, _, _ = located(values, mesh)
    sums = cell_sums(values, weight, mesh)
    c = physical_velocity(values, mesh) - (sums[1:-1] / sums[0])[:, cell]

    def mean(term):
        return np.bincount(cell, weight * term, mesh.cells) / sums[0]

    heat = [mean(a * (c**2).sum(axis=0)) for a in c]
    return np.array([[mean(a * b) for a in c] for b in c]), np.array(heat)


def random_bits(key, count):
    """Return the first outputs of SplitMix64 for this key."""
    z = key + np.arange(count, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z


def uniform(bits):
    """Return numbers between 0 and 1, from the top 52 bits."""
    return ((bits >> np.uint64(12)) + 0.5) / 2**52


def normals(keys, count):
    """Return standard normal numbers, indexed by (key, particle)."""
    return special.ndtri(uniform(np.array([random_bits(key, count) for key in keys])))


def redraw(values, table, probability, keys, mesh, flux_components):
    """Return the velocities after a BGK draw."""
    cell, offsets, signs = located(values, mesh)
    old = values[mesh.dimensions :]
    xi = signs * normals(keys[1 : 1 + len(old)], len(cell))
    columns = iter(table[cell].T)

    def times_columns(terms):
        return sum(term * next(columns) for term in terms)

    means = np.array([next(columns) for _ in old])
    peculiar = xi * (next(columns) if flux_components < len(old) else 0)
    stretch = 1 + (times_columns(offsets - 0.5) if flux_components else 0)
    for i in range(flux_components):
        peculiar[i] = times_columns([*xi[: i + 1], (xi**2 - 1).sum(axis=0)])
        means[i] += times_columns(offsets - 0.5)
    new = signs * (means + stretch * peculiar)
    collides = uniform(random_bits(keys[1], len(cell)) << np.uint64(32)) < probability
    return np.where(collides, new, old)


def diffuse(values, table, decay, keys, mesh):
    """Return the velocities after a Dougherty step."""
    drawn = redraw(values, table, probability=1, keys=keys, mesh=mesh, flux_components=0)
    return decay * values[mesh.dimensions :] + drawn


def partners(values, weight, mesh):
    """Return the first 13 columns for `deflect`, with each cell's mass in place of the strength."""
    cell, _, _ = located(values, mesh)
    v = physical_velocity(values, mesh)
    rows = []
    for here in (cell == each for each in range(mesh.cells)):
        mean = v[:, here].mean(axis=1)
        factor = np.linalg.cholesky(np.cov(v[:, here], bias=True))
        c = np.linalg.solve(factor, v[:, here] - mean[:, None])
        spread = [each for i in range(3) for each in (mean[i], *factor[i, : i + 1])]
        flux = (c * (c * c).sum(axis=0)).mean(axis=1)
        flux /= max(1, np.linalg.norm(flux) / 3)
        rows.append([*spread, *flux / 10, weight[here].sum()])
    return np.array(rows)


def deflect(values, table, exponent, keys, mesh):
    """Return the velocities after one Landau collision."""
    cell, _, signs = located(values, mesh)
    v = values[mesh.dimensions :]
    eta, xi = np.split(normals(keys[1:], len(cell)), 2)
    row = table[cell].T
    eta = signs * eta
    means = row[[0, 2, 5]]
    factor = [row[1:2], row[3:5], row[6:9]]
    u = v - signs * (means + [(each * eta[: len(each)]).sum(axis=0) for each in factor])
    tilt = np.maximum(1 + (row[9:12] * eta).sum(axis=0) * ((eta * eta).sum(axis=0) - 5), 0)
    s = row[12] * tilt * np.linalg.norm(u, axis=0) ** exponent
    t = xi * np.sqrt(s * (1 + 3 * s / 4)) / 2
    return v + row[13] * np.cross(u + np.cross(u, t, axis=0), t, axis=0) / (1 + (t * t).sum(axis=0))


def rescale(values, table, mesh):
    """Return the velocities after each cell's scale and shifts."""
    cell, _, signs = located(values, mesh)
    scale, *shifts = table[cell].T
    return scale * values[mesh.dimensions :] + signs * shifts[: len(signs)]
