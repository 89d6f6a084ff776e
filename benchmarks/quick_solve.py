"""One quick solve, after a small one that loads the kernels and CVXPY, as a study of many solves would have them."""

import json
import sys
import time

import geoopt


def main(study, limit_s, seed):
    loaded = geoopt.load_study(study)
    geoopt.optimize_quickly(loaded.problem(), geoopt.Effort(work=0.1))
    began = time.monotonic()
    result = geoopt.optimize_quickly(loaded.problem(), geoopt.Effort(time_limit_s=float(limit_s), seed=int(seed)))
    print(json.dumps({"objective": result.values.objective, "seconds": time.monotonic() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
