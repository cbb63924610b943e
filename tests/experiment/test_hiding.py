"""What is seen of an experiment at an earlier time. The data are simulated."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdamage.experiment.hiding import Hiding
from hpcdamage.job.plan import load_job
from hpcdamage.loads.profile import Outcome
from tests.support.constants import RATE
from tests.support.experiments import inspected, simulated
from tests.support.models import US, US_W20

TIMED = simulated(US, US_W20, size=80)


@settings(max_examples=25)
@given(st.floats(-2.5, 3.9))
def test_a_cut_keeps_each_earlier_failure_and_makes_the_rest_survivors(log_hours):
    time = 10**log_hours
    seen, hidden, since = Hiding(cut_at=time).split(TIMED)
    times = TIMED.rows["time"]
    failures = seen.rows[seen.rows["outcome"] != Outcome.SURVIVED]
    survivors = seen.rows[seen.rows["outcome"] == Outcome.SURVIVED]
    assert sorted(failures["time"]) == sorted(times[times <= time])
    assert sorted(hidden.rows["time"]) == sorted(times[times > time])
    assert survivors["count"].sum() == hidden.size and len(survivors) == len(since)
    assert set(survivors["earliest"]) == set(since.values()) == {time}


def test_a_test_that_had_ended_keeps_its_reloads():
    assert not Hiding(cut_at=TIMED.groups[1].profile.duration).split(TIMED).hidden.size


def test_a_cut_between_two_inspections_goes_back_to_the_first():
    experiment = inspected(key=1, visits=np.array([0, 0.005, 1, 100, 1000, 8760.0]))
    seen, hidden, since = Hiding(cut_at=500.0).split(experiment)
    assert since == {"group 0": 100.0} and seen.size == experiment.size
    assert seen.rows["earliest"].max() == hidden.rows["earliest"].min() == 100.0


def test_counts_without_times_are_cut_at_the_end_of_their_ramp():
    counted = {"hold": 4500, "duration": 1000, "counts": {"ramp": 5, "hold": 7, "survived": 9}}
    tables = {
        "standard_rate": RATE,
        "groups": {"long": counted, "short": counted | {"duration": 9}},
    }
    seen, hidden, since = Hiding(cut_at=10.0).split(load_job({"experiment": tables}, {}).experiment)
    assert since == {"long": 4500 / RATE}
    assert [group.counts.tolist() for group in seen.groups] == [[5, 0, 0, 16], [5, 7, 0, 9]]
    assert hidden.groups[0].counts.tolist() == [0, 7, 0, 9]
