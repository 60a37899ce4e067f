"""Small cases that between them have every feature that ranks must share."""

from helpers import box, case, gas, uniform

KEPT = {"particles.count": 21_001, "time.end": 0.5, "output": {"particles": "all"}}
FASTEST = {"particles.precision": "single", "output": {"history_field": "interpolated"}}
OPEN = {"particles.count": 3000, "time": {"step": 0.25, "end": 30}, "output": {"average": [0, 12]}}
SECONDARY = {"from": "ion", "emits": "electron", "yield": "2*B", "temperature": 0.5}
PAIR = [gas(0.1, species=name) for name in ("electron", "ion")]
CASES = {
    "collisionless": ("two_stream_linear", {"particles.loading": "random"}),
    "modal": (
        "bump_on_tail",
        {"chaos": {"order": 2, "basis": "total-degree"}, "collisions.frequency": 1},
    ),
    "classic": ("sod_interface", {"time.end": 0.05, "particles.shape": "quartic"}),
    "second-order": (
        "sod_interface",
        {"time.end": 0.05, "collisions": {"frequency": 99}, "domain.velocity_dimensions": 3},
    ),
    "fluid": ("sod_temperature", {"time.end": 0.05, "model": "euler-poisson", "chaos.order": 1}),
    # The ranks share the solves of these two, and the writing of their profiles.
    "plane": (
        "two_stream_2d",
        {
            "domain": box(128, 112),
            "particles.delta_f": False,
            "chaos": {"order": 1, "nodes": 5},
            "field.solver": "petsc",
        },
    ),
    "box": (
        "landau_3d",
        {
            "domain": box(16, 16, 16, walls="z"),
            "field": {"solver": "petsc", "potential": "T*sin(x/2)"},
            "collisions.frequency": 3,
            "particles.delta_f": False,
            "chaos.order": 1,
            "plasma.density": "1 + 0.1*cos(z/2)",
            "time.end": 0.3,
        },
    ),
    # It is fading when it is stopped.
    "delta-f": (
        "landau_nonlinear",
        {"particles.delta_f": True, "particles.replicas": 3, "uncertain.alpha.low": 0.1},
    ),
    "replicas": ("blast_2d", {"particles.replicas": 2, "domain.cells": 6, "time.end": 0.02}),
    "species": (
        "buneman",
        {
            "domain": box(32, walls="x", sides=["2*ratio"]),
            "field": {"magnetic": [1, 0, "ratio/9"], "electric": [0, "sin(x - t)"]},
            "field.potential": [0, "sin(3*t)"],
            "plasma[1].distribution": "exp(-speed*ratio/25)",
            "collisions.frequency": 1,
            "chaos": {"order": 1, "nodes": 3},
        },
    ),
    "uncertain-box": (
        "electron_sheet_2d",
        {
            "domain.x": [0, "4*B"],
            "domain.cells": 64,
            "domain.velocity_dimensions": 3,
            "field.potential": "sin(t)*y",
            "field.electric": [0, "t"],
            "field.solver": "petsc",
        },
    ),
    "landau": (
        "buneman",
        {
            "domain": box(32, walls="x", sides=["2*ratio"]),
            "collisions": {"operator": "landau", "frequency": "ratio/25"},
            "chaos.order": 1,
        },
    ),
    "landau-in-a-box": (
        "two_stream_2d",
        {
            "domain": box(6, 5, walls="xy"),
            "collisions": {"operator": "landau", "frequency": 1, "exponent": -1},
            "particles.delta_f": False,
            "chaos": {"order": 1, "nodes": 3},
        },
    ),
    "regression": (
        "bump_on_tail",
        {"chaos": {"design": "regression"}, "collisions.frequency": 1, "particles.replicas": 2},
    ),
    "sorted": ("two_stream_2d", {"domain": box(200, 170), "chaos.order": 1, "output": {}}),
    "rare": ("two_stream_nonlinear", {"collisions.frequency": 0.2}),
    "rare-in-a-box": ("blast_2d", {"collisions.frequency": 0.5, "time.end": 0.03}),
    "dougherty": ("landau_linear", {"collisions": {"operator": "dougherty", "frequency": 2}}),
    "fastest": ("landau_nonlinear", {**FASTEST, "collisions.frequency": 1}),
    "fastest-sorted": ("two_stream_2d", {**FASTEST, "domain": box(200, 170), "chaos.order": 1}),
    "fastest-colliding": ("blast_2d", {**FASTEST, "domain.cells": 100, "time.end": 0.03}),
    "sorted-rare": (
        "blast_2d",
        {"domain.cells": 100, "collisions.frequency": 0.5, "time.end": 0.03, "output": {}},
    ),
    # The ranks of a group divide the meshes of these.
    "driven-plane": (
        "electron_sheet_2d",
        {
            "domain": box(70, 64, walls="x"),
            "field": {"potential": "B*sin(t + y)", "electric": ["cos(x - B*t)", "t*y"]},
            "field.background": "1 + 0.1*B*cos(x + y)",
            "field.solver": "fft",
            "output": {"history_field": "interpolated", "fourier_modes": [[1, 2], [3, -1]]},
            "chaos.order": 2,
        },
    ),
    "walled-box": (
        "landau_3d",
        {
            "domain": box(17, 16, 18, walls="yz"),
            "field.potential": "T*sin(x/2 + t)",
            "collisions.frequency": 0,
            "plasma.density": "1 + 0.1*cos(z/2)",
            "particles.replicas": 2,
            "chaos.order": 1,
            "time.end": 0.3,
        },
    ),
    "landau-plane": (
        "buneman",
        {
            "domain": box(64, 65, walls="x", sides=["2*ratio", 9]),
            "collisions": {"operator": "landau", "frequency": "ratio/25"},
            "chaos.order": 1,
            "time.end": 0.2,
        },
    ),
    "two-planes": (  # A third rank has none.
        "landau_2d",
        {
            "domain": box(2, 2100, walls="x"),
            "field.electric": "sin(x + t)",
            "particles.delta_f": False,
            "collisions.frequency": 5,
            "chaos.order": 1,
            "time.end": 0.3,
        },
    ),
    # These are open. They are thinned, and their ranks' loads become uneven.
    "sheath": (
        "floating_sheath",
        {
            **OPEN,
            "species.ion.subcycle": 3,
            "domain": {"x": [0, 0.5], "cells": 3, "boundary": "absorbing"},
            "constants.ratio": 4,
            "source[1].density": "1 + sin(t)/2",
            "walls.x_low.reflection": 0.97,
            "walls.x_high.reflection": "0.9 + gamma/5",
            "collisions.frequency": 0.5,
            "particles.replicas": 2,
            "chaos.order": 1,
        },
    ),
    "open-plane": (
        "magnetised_source_2d",
        {
            **OPEN,
            "domain": {"x": [-3, 3], "y": [-1, 1], "cells": [70, 64], "boundary": "absorbing"},
            "species.ion.mass": 2,
            "source.rate": "0.01*(2 + sin(t))*exp(-x^2)",
            "walls.y_low": {"reflection": 0.9},
            "walls.x_low": {"potential": "symmetry"},
            "walls.x_high": {"potential": "B*sin(t)", "capacitance": 2},
            "walls.y_high": {"potential": "floating", "secondary": SECONDARY},
            "chaos.order": 1,
        },
    ),
    "open-box": (
        "landau_3d",
        {
            **OPEN,
            "domain": box(17, 16, 18, walls="xz"),
            "walls.x_low": {"particles": "absorbing", "potential": "floating"},
            "source": {"wall": "z_high", "density": "3*T", "temperature": 1, "drift": [0, 1, -2]},
            "collisions.frequency": 0,
            "particles.delta_f": False,
            "particles.precision": "single",
            "chaos.order": 1,
        },
    ),
    "open-sorted": (
        "magnetised_source_2d",
        {**OPEN, "domain.cells": [200, 170], "chaos.order": 1, "plasma": PAIR, "time.end": 12},
    ),
    "discharge": (  # Its ionisation is so strong that it is thinned.
        "argon_discharge",
        {
            "particles.count": 3000,
            "uncertain": {"s": uniform(8, 12)},
            "constants.V": 200,
            "constants.gamma": 0.5,
            "chaos": {"order": 1},
            "plasma[0].temperature": "60*eV",
            "species.ion.subcycle": 3,
            "time": {"step": "period/1000", "end": "period/8"},
            "output": {"average": [0, "period/8"]},
        },
    ),
    "discharge-plane": (
        "argon_discharge",
        {
            "particles": {"count": 9000, "precision": "single"},
            "uncertain": {"s": uniform(1, 2)},
            "constants.V": 200,
            "constants.gamma": 0.5,
            "chaos": {"order": 1},
            "domain": {
                "x": [0, "gap"],
                "y": [0, "gap"],
                "cells": [70, 64],
                "boundary": ["absorbing", "periodic"],
            },
            "plasma[0].temperature": "20*eV",
            "gas.Ar.density": "s*1e21*per_m3*(1 + y/gap)",
            "gas.Ar.process[1]": {
                "species": "electron",
                "kind": "attachment",
                "cross_section": "area",
            },
            "time.end": "period/8",
            "output": {"average": [0, "period/8"]},
        },
    ),
    "one-cell": ("trubnikov", {"time.end": 0.5, "particles.replicas": 2}),
    "idle-in-a-box": (
        "landau_2d",
        {"particles.count": 200, "domain.cells": 64, "uncertain.T.order": 0},
    ),
    "idle-ranks": ("landau_linear", {"particles.count": 10, "domain.cells": 2}),
}


def parallel_case(name, ranks=1, groups=1):
    """Return one of the cases, with as many of these groups as it and the ranks allow."""
    base, changes = CASES[name]
    most = min(groups, ranks, case(base, KEPT | changes).most_groups)
    return case(base, KEPT | changes, parallel__groups=most)
