"""The value on every draw behind each claim, and behind the report's other figures."""

from collections.abc import Iterator, Sequence

import pandas as pd

from crossval.paper.claim import wide
from crossval.paper.claims import scores
from crossval.paper.experiments import BEST, COMM, FPA, PROPOSED, RADAR, USERS, VIRTUAL, ZF
from crossval.paper.measurements import Measurements
from crossval.paper.qualifiers import distance_from_virtual, virtual_loss_db
from crossval.paper.readings import MAIN
from crossval.paper.verdicts import Measured, changing

_SIDELOBES = "range_db", "doppler_db", "continuous_range_db", "continuous_doppler_db"


def draws_table(claims: Sequence[Measured], data: Measurements) -> pd.DataFrame:
    """One row for each `id`, `reading` and `scheme`, and one column for each seed."""
    rows = {
        (claim.id, readings.name, ""): claim.values
        for measured in claims
        for readings, claim in (measured[0], *changing(measured))
    }
    rows |= {
        (name, MAIN, str(scheme)): values
        for name, table in _by_scheme(data)
        for scheme, values in table.dropna(axis=1, how="all").items()
    }
    table = pd.DataFrame(rows).sort_index().T.astype(float)
    rounded = table.map(lambda value: float(f"{value:.6g}")).rename(columns=str)
    return rounded.rename_axis(["id", "reading", "scheme"]).reset_index()


def _by_scheme(data: Measurements) -> Iterator[tuple[str, pd.DataFrame]]:
    for users, experiment in zip(USERS, ("base", "more users"), strict=True):
        yield f"islr_db_{users}_users", scores(data, experiment)
    for n_tx, table in scores(data, "antennas", ["n_tx"]).groupby("n_tx"):
        yield f"islr_db_{n_tx}_antennas", table.droplevel("n_tx")[[PROPOSED, BEST]]
    yield "distance_from_virtual", distance_from_virtual(data).to_frame(PROPOSED)
    losses = virtual_loss_db(scores(data, "qos", ["users", "qos_db"]))
    yield "greatest_loss_db_over_qos", losses.groupby("seed").max().to_frame(VIRTUAL)
    for name in _SIDELOBES:
        yield name, wide(data.shapes, name)[[PROPOSED, *FPA]]
    chances = data.chances[data.chances["geometry"] == data.geometries[0].name]
    for name in ("pd", "pd_without_sidelobes"):
        yield name, wide(chances, name)[[PROPOSED, *FPA, ZF, RADAR, COMM]]
