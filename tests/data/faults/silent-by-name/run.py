import mine

import crossval

mine.STEP = 2.0
instance = crossval.load_scenario({"ofdm": {"n_subcarriers": 4, "n_symbols": 2}})
for solver in (mine.plain, mine.cached, mine.logged):
    through = crossval.solve(instance, solver, "dense").design.x
    print(abs(solver(instance, None, 0)[0]).max(), abs(through).max())
