"""The sentences that stand beside the conclusions give the run's own numbers."""

from types import SimpleNamespace

import pandas as pd
import pytest

from crossval.paper.detection import Geometry
from crossval.paper.experiments import FPA, PROPOSED, UNIFORM_STARTS, VIRTUAL
from crossval.paper.qualifiers import qualifiers

pytestmark = pytest.mark.renders

# Each scheme's ISLR on seeds 0, 1 and 2.
SCORES_DB = {
    PROPOSED: (-13, -12, -11),
    UNIFORM_STARTS: (-7, -6, -11),
    VIRTUAL: (-12, -11.5, -9),
    **{scheme: (-1 - number,) * 3 for number, scheme in enumerate(FPA)},
}


def _data(sidelobes_cost, schemes=SCORES_DB):
    cells = [
        {"experiment": "base", "scheme": scheme, "seed": seed, "score_db": score_db}
        | {"positions": "0 3 7" if (scheme, seed) == (PROPOSED, 2) else "0 3 6"}
        for scheme in schemes
        for seed, score_db in enumerate(SCORES_DB[scheme])
    ]
    cells += [
        {"experiment": "qos", "scheme": scheme, "seed": 0, "score_db": score_db}
        for scheme, score_db in ((PROPOSED, -5), (VIRTUAL, 4))
        if scheme in schemes
    ]
    chances = [
        {"geometry": where, "scheme": scheme, "seed": 0, "pd": 0.3}
        | {"pd_without_sidelobes": 0.3 + cost * (scheme == FPA[1])}
        for where, cost in (("main", sidelobes_cost), ("other", 0.6))
        for scheme in (PROPOSED, *FPA)
    ]
    return SimpleNamespace(
        cells=pd.DataFrame(cells).assign(users=2, qos_db=6.0),
        chances=pd.DataFrame(chances),
        geometries=[Geometry("main", 1, 1), Geometry("other", 1, 1)],
    )


def test_the_starts_and_the_virtual_array():
    starts, virtual, _ = qualifiers(_data(0))
    assert "-12.0 dB from our default starts, and -7.0 dB" in starts
    assert "is then 9.0 dB and 4.0 dB" in starts
    assert "At a QoS of 6 dB" in virtual and "0.5 to 2.0 dB with two users, over 3" in virtual
    assert "up to 9.0 dB above" in virtual and "On 2 of 3 draws, PDD-AO ends with" in virtual
    assert virtual.endswith("than this fixed array on 2 of 3 draws.")


def test_a_virtual_array_that_does_not_fit_is_not_mentioned():
    assert VIRTUAL not in " ".join(qualifiers(_data(0, SCORES_DB.keys() - {VIRTUAL})))


@pytest.mark.parametrize(("cost", "is_slight"), [(0.004, True), (0.2, False)])
def test_masking_is_called_slight_only_where_it_is(cost, is_slight):
    masking = qualifiers(_data(cost))[-1]
    assert f"at most {cost:.3f}" in masking and ("hardly masks" in masking) == is_slight
