"""One geostatistical job, in geoopt or in a peer. Prints the wall and CPU seconds of the job alone.

    python -m benchmarks.peers JOB LIBRARY LAYERS REALIZATIONS

The grid is 100 × 100 × LAYERS nodes of 5 m, with 2,000 samples in 100 vertical holes and a spherical variogram.
"""

import contextlib
import io
import json
import sys
import time

import numpy as np
import pandas as pd

NUGGET, RANGE, NEIGHBOURS, CELL = 0.4, 80.0, 32, 5.0


def data(shape, holes):
    random = np.random.default_rng(0)
    collars = np.repeat(random.uniform(0, CELL * np.array(shape[:2]), (holes, 2)), 20, axis=0)
    points = np.column_stack([collars, np.tile(np.arange(20) + 0.4, holes) * CELL * shape[2] / 20])
    values = (
        0.8 * np.sin(points[:, 0] / 30) + 0.8 * np.cos(points[:, 1] / 40) + random.normal(0, NUGGET**0.5, len(points))
    )
    return points, values, CELL * (np.column_stack(np.unravel_index(np.arange(np.prod(shape)), shape, order="F")) + 0.5)


def geoopt(job, shape, points, values, nodes, realizations):
    import geoopt.geostats as gs

    model = gs.Variogram(nugget=NUGGET, structures=[{"model": "spherical", "sill": 1 - NUGGET, "ranges": RANGE}])
    if job == "krige":
        return gs.krige(gs.Samples(points, values), nodes, model).estimate
    return gs.simulate(gs.Samples(points, values), nodes, model, realizations)


def gstlearn(job, shape, points, values, nodes, realizations):
    import gstlearn as gl

    gl.defineDefaultSpace(gl.ESpaceType.RN, 3)
    samples = gl.Db()
    for name, column in zip("xyzv", [*points.T, values], strict=True):
        samples[name] = column
    samples.setLocators(["x", "y", "z"], gl.ELoc.X)
    samples.setLocator("v", gl.ELoc.Z)
    grid = gl.DbGrid.create(list(shape), [CELL] * 3, [CELL / 2] * 3)
    model = gl.Model.createFromParam(gl.ECov.SPHERICAL, range=RANGE, sill=1 - NUGGET)
    model.addCovFromParam(gl.ECov.NUGGET, sill=NUGGET)
    moving = gl.NeighMoving.create(False, NEIGHBOURS)  # Its optional ball search is slower on this job.
    if job == "krige":
        model.setDriftIRF(0)
        gl.kriging(samples, grid, model, moving)
        return grid["Kriging*estim"]
    gl.simtub(samples, grid, model, moving, nbsimu=realizations, nbtuba=100)
    return grid["Simu*"]


def pykrige(job, shape, points, values, nodes, realizations):
    from pykrige.ok3d import OrdinaryKriging3D

    kriging = OrdinaryKriging3D(*points.T, values, "spherical", {"sill": 1, "range": RANGE, "nugget": NUGGET})
    return kriging.execute("points", *nodes.T, backend="loop", n_closest_points=NEIGHBOURS)[0]


def gstools(job, shape, points, values, nodes, realizations):
    import gstools as gt

    model = gt.Spherical(3, var=1 - NUGGET, len_scale=RANGE, nugget=NUGGET)
    field = gt.CondSRF(gt.krige.Simple(model, points.T, values, mean=0))
    field.set_pos(nodes.T)
    return np.array([field(seed=seed, store=[False, False, True], krige_store=True) for seed in range(realizations)])


def geostatspy(job, shape, points, values, nodes, realizations):
    """Its SGS is two-dimensional, so it gets one layer and one sample from each hole: an easier job."""
    from geostatspy import GSLIB, geostats

    table = pd.DataFrame({"x": points[::20, 0], "y": points[::20, 1], "v": values[::20]})
    model = GSLIB.make_variogram(NUGGET, 1, 1, 1 - NUGGET, 0, RANGE, RANGE)
    grid = {"nx": shape[0], "xmn": CELL / 2, "xsiz": CELL, "ny": shape[1], "ymn": CELL / 2, "ysiz": CELL}
    tails = {"tmin": -99, "tmax": 99, "itrans": 0, "ismooth": 0, "dftrans": 0, "tcol": 0, "twtcol": 0}
    tails |= {"zmin": -9, "zmax": 9, "ltail": 1, "ltpar": -9, "utail": 1, "utpar": 9}
    search = {"ndmin": 0, "ndmax": NEIGHBOURS // 2, "nodmax": NEIGHBOURS // 2, "mults": 0, "nmult": 2, "noct": -1}
    rest = {
        "wcol": -1,
        "scol": -1,
        "nsim": realizations,
        "seed": 1,
        "ktype": 0,
        "colocorr": 0,
        "sec_map": 0,
        "vario": model,
    }
    return geostats.sgsim(table, "x", "y", "v", **grid, **tails, **search, **rest)


def main(job, library, layers, realizations, holes=100):
    run = {each.__name__: each for each in (geoopt, gstlearn, pykrige, gstools, geostatspy)}[library]
    shape = (100, 100, int(layers))
    with contextlib.redirect_stdout(io.StringIO()):
        run(job, (12, 12, 1), *data((12, 12, 1), 8), 1)  # Imports and compiles.
        inputs = data(shape, int(holes))
        wall, cpu = time.perf_counter(), time.process_time()
        result = np.asarray(run(job, shape, *inputs, int(realizations)))
    cost = {"job_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}
    assert result.size == np.prod(shape) * int(realizations) and np.isfinite(result).all()
    print(json.dumps(cost | {"mean": result.mean(), "sd": result.std()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
