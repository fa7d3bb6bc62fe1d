import algo

import crossval

algo.TAPER = 0.5
for name, f in [("function", algo.solve), ("lambda", lambda i, p, s: algo.solve(i, p, s))]:
    print(name, crossval.solve("scenario.toml", f, "dense", problem="radar").islr_db)
