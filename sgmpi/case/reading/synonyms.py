"""What other codes and textbooks call things, for the hint after an unknown word.

Each table maps such words to sgmpi's own, or to advice where the meaning differs.
"""

from sgmpi.case import units
from sgmpi.text import letters


def _table(entries: dict[str, str]) -> dict[str, str]:
    """Return a table with an entry for each word, from one whose keys list several words."""
    return {letters(word): meant for words, meant in entries.items() for word in words.split()}


# Other names for keys, by the table that the key is in. The table "" is the top of the file.
KEYS = {
    "": _table(
        {
            "grid mesh box geometry": "domain",
            "plasmas electrons beam beams component components": "plasma",
            "inputs random uncertainty uncertainties": "uncertain",
            "parameters params const": "constants",
            "gpc pce": "chaos",
            "diagnostics diag": "output",
            "restart": "checkpoint",
            "name": "title",
            "gases neutral neutrals mcc": "gas",
            "si normalisation normalization reference": "units",
        }
    ),
    "gas": _table(
        {
            "pressure": 'give density, as in "10*pascal/(300*kelvin)"',
            "processes reaction reactions collision collisions": "process",
            "lxcat crosssections": "file",
        }
    ),
    "gas.process": _table(
        {
            "sigma": "cross_section",
            "threshold energy": "loss",
            "type": "kind",
            "projectile": "species",
        }
    ),
    "uncertain": _table(
        {
            "min lower minimum": "low",
            "max upper maximum": "high",
            "sd stdev stddev": "std",
            "var variance": "give std, the square root of the variance",
            "type dist law pdf kind": "distribution",
            "degree": "order",
        }
    ),
    "chaos": _table(
        {"m p degree": "order", "k quadrature": "nodes", "samples n": "points", "method": "design"}
    ),
    "domain": _table(
        {
            "nx ny nz n ng nc ncell ncells numcells ngrid grid points resolution": "cells",
            "dx dy dz spacing": "give cells, the length over the spacing",
            "l lx length size box xmin xmax extent bounds": "give the two ends, as x = [0, 10]",
            "ly lz ymin ymax zmin zmax dim dims ndim dimensions": "give each axis its two ends, "
            "as y = [0, 10]",
            "bc bcs boundaries boundarycondition boundaryconditions periodic": "boundary",
            "vdim vdims": "velocity_dimensions",
            "nv": "give velocity_cells under [output]; the particles need no grid in v",
        }
    ),
    "plasma": _table(
        {
            "n n0 ne rho numberdensity": "density",
            "velocity speed u u0 v v0 vx vd vdrift ufl flow driftvelocity meanvelocity "
            "bulkvelocity": "drift",
            "vy vz uy uz driftx drifty driftz": "give drift as a list, such as [0, 0.5]",
            "t t0 te": "temperature",
            "tx ty tz tpar tperp temperaturex temperaturey temperaturez": "give temperature as a "
            "list, such as [2, 1]",
            "vt vth uth vtherm thermalspeed thermalvelocity": "give temperature, the square of "
            "the thermal speed",
            "f f0 vdf pdf kappa": "give distribution, a formula such as (1 + v^2/5)^(-4)",
            "name type kind": "species",
            "q m": "give charge and mass under [species], and name that species here",
        }
    ),
    "species": _table({"q z": "charge", "m massratio": "mass"}),
    "units": _table({"n n0 ne": "density", "t t0 te": "temperature"}),
    "particles": _table(
        {
            "n np npart particles nparticles number num numparticles total": "count",
            "ppc nppc percell particlespercell": "give count, the particles a cell times the cells",
            "order interpolation interpolationorder weighting deposition": "shape",
            "df perturbative controlvariate": "delta_f",
            "ensemble realizations realisations repeats runs copies seeds": "replicas",
            "dtype datatype floattype": "precision",
            "sampling init initialization quietstart": "loading",
        }
    ),
    "field": _table(
        {
            "ions density iondensity": "background",
            "phi voltage bias": "potential",
            "e e0 eext efield external applied driver drive": "electric",
            "b b0 bext bfield omegac cyclotron gyrofrequency": "magnetic",
            "bx by bz": "give magnetic as a list, such as [0, 0, 1]",
            "ex ey ez": "give electric as a list, such as [0, 0.1]",
        }
    ),
    "collisions": _table(
        {
            "nu rate collisionfrequency": "frequency",
            "tau time knudsen epsilon": "give frequency, the inverse of the collision time",
            "model method type kind": "operator",
            "order": "scheme",
            "gamma power": "exponent",
            "lnlambda loglambda coulomblog clog log": "coulomb_logarithm",
        }
    ),
    "time": _table(
        {
            "dt timestep deltat": "step",
            "time tmax tend tf tfinal final finaltime endtime stop duration": "end",
            "steps nt nsteps numsteps maxsteps": "give end, the number of steps times the step",
            "scheme": "splitting",
        }
    ),
    "output": _table(
        {
            "file filename name": "path",
            "every interval": "history_every",
            "times": "snapshots",
            "nv": "velocity_cells",
        }
    ),
    "checkpoint": _table({"interval frequency": "every", "walltime timelimit": "stop_after"}),
}

# A choice's other names count only where that choice is valid.
CHOICES = _table(
    {
        "ngp nearestgridpoint histogram": "nearest",
        "cic cloudincell tent": "linear",
        "tsc triangularshapedcloud": "quadratic",
        "pcs": "cubic",
        "gaussian gauss": "normal",
        "truncnorm truncatedgaussian": "truncated-normal",
        "loguniform reciprocal": "log-uniform",
        "leastsquares lsq ols collocation": "regression",
        "quadrature grid": "gauss",
        "flat rectangular": "uniform",
        "wall walls specular mirror reflective": "reflecting",
        "open absorb absorbed absorption outflow": "absorbing",
        "diffuse maxwellian reinject reflux refluxing": "thermal",
        "chargeexchange cx backscat": "backscatter",
        "isotropic momentum momentumtransfer": "elastic",
        "quietstart": "quiet",
        "montecarlo": "random",
        "fluid": "euler-poisson",
        "vlasov vlasovpoisson pic": "kinetic",
        "firstorder": "classic",
        "krook": "bgk",
        "coulomb fokkerplanck fpl binary takizukaabe nanbu": "landau",
        "lenardbernstein lbo lb": "dougherty",
        "off": "none",
        "spectral fourier fftw": "fft",
        "float32 f32 fp32 float 32 32bit binary32 real4 real32 f4 sp singleprecision": "single",
        "float64 f64 fp64 64 64bit binary64 real8 real64 f8 dp doubleprecision": "double",
    }
)

# Distributions that other codes know by name.
DISTRIBUTIONS = _table(
    {
        "maxwellian maxwell gaussian normal": "maxwellian",
        "kappa": 'write its formula, as in "(1 + v^2/(2*kappa - 3))^(-kappa)"',
        "lorentzian cauchy": 'write its formula, "1/(1 + v^2)"',
        "waterbag flattop uniform": 'write its formula, as in "abs(v) < 1"',
    }
)

# Functions that other languages have.
FUNCTIONS = _table(
    {
        "ln": "log",
        "lg": "write log10(a) or log2(a)",
        "sgn": "sign",
        "fabs": "abs",
        "fmin": "min",
        "fmax": "max",
        "if ifelse piecewise": "write a choice as where(condition, a, b)",
        "heaviside step h theta": "write a step as where(a > 0, 1, 0)",
        "pow power square sqr cbrt exp2 exp10": "write a power as a^b",
        "mod fmod rem": "write a remainder as a % b",
        "sinc": "write sin(a)/a",
        "cot": "write 1/tan(a)",
        "coth": "write 1/tanh(a)",
        "sec": "write 1/cos(a)",
        "csc cosec": "write 1/sin(a)",
        "csch": "write 1/sinh(a)",
        "sind cosd tand": "angles are in radians, as in sin(a*pi/180)",
        "round": "write floor(a + 0.5)",
        "clip clamp": "write min(max(a, low), high)",
        "erfi erfcx erfinv acot acoth asec asech acsc": "there is no such function here",
        "rand randn random uniform normal": "declare a random input under [uncertain]",
    }
)

# Names that a formula cannot use where they stand. These keep their case, since t is not T.
NAMES = {
    "t": "only field.electric, a potential and a source may depend on time",
    **dict.fromkeys(("v", "speed"), "only a plasma's distribution may depend on it"),
    **dict.fromkeys(
        units.NAMES + units.MORE_NAMES, "it needs a [units] table, with a density and a temperature"
    ),
    **dict.fromkeys(("meter", "meters", "metres"), "with [units], write metre"),
    "y": "it is a position only if there is a domain.y",
    "z": "it is a position only if there is a domain.z, and an input only under [uncertain]",
    "e": "write exp(1) for Euler's number, and exp(a) for its powers",
}

# What is said to a user who writes a unit, and a pattern for the symbols of common units.
SCALING = (
    "lengths are in Debye lengths, times in inverse plasma frequencies, and densities and "
    "temperatures are multiples of a reference plasma's"
)
UNITS = (
    f"write a plain number, with no unit: {SCALING}. With a [units] table, multiply by "
    f"{', '.join(units.NAMES[:-1])} or {units.NAMES[-1]}, as in 10*eV"
)
UNIT_WORDS = r"(?:[mkM]?eV|K|[kcmµμun]?m|[mµμunpf]?s|sec|[kMG]?Hz|[mk]?V|cc|rad|deg)(?![A-Za-z_])"
