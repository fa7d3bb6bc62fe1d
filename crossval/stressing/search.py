"""The search: one key at a time, then combinations, and then the shrinking of each fault."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crossval.stressing.changes import (
    Keys,
    combinations,
    equivalents,
    single_changes,
    smaller_frames,
)
from crossval.stressing.faults import (
    Fault,
    Habits,
    are_different,
    failure_of,
    fault_of,
    is_finished,
    merged,
)
from crossval.stressing.trials import Bench, Trial

_OTHER_DRAWS = 3
_MOST_SHRUNK = 3  # failed combinations; more of them mostly repeat a cause
_FRAMES_AT_ONCE = 5
_TRIES = 3  # for each combination that is wanted, because some are infeasible


class Probe(NamedTuple):
    """The changes `keys`, or those of an `equivalence`, made after the changes `context`."""

    keys: Keys
    array: str
    equivalence: str = ""
    context: Keys = {}


class Search:
    """`faults` and `trials` fill as it goes. `mended_by` has what cures a base that fails."""

    def __init__(self, bench: Bench, seed: int) -> None:
        self.faults: list[Fault] = []
        self.trials: list[Trial] = []
        self.bases: dict[str, Trial] = {}
        self.habits: dict[str, Habits] = {}
        self.mended_by: dict[str, Keys] = {}
        self._bench = bench
        self._rng = np.random.default_rng(seed)
        self._seeds = self._rng.integers(1, 10_000, _OTHER_DRAWS).tolist()
        self.changes = single_changes(bench.base.instance, self._seeds)

    def try_bases(self, arrays: Sequence[str], adapts_time: bool) -> None:
        for trial in filter(None, self._bench.run([({}, array) for array in arrays])):
            array = trial.cell.array
            self.bases[array] = trial
            if adapts_time and trial.row["status"] != "timed_out":
                times = [trial.row[f"{part}_seconds"] for part in ("load", "setup", "solve")]
                self._bench.usual_seconds[array] = float(np.nansum(times))
            if kind := failure_of(trial, usually_ends=False):
                self.faults.append(Fault(kind, {}, trial))

    def vary(self, arrays: Sequence[str], runs: int) -> None:
        """Make the first `runs` calls count: the cheapest evidence comes first."""
        arrays = [array for array in arrays if self.bases[array].row["feasible"]]
        self._repeat(arrays[: max(runs - self._bench.runs, 0)])
        singles = [Probe(keys, array) for keys in self.changes for array in arrays]
        same = equivalents(self._bench.base.instance)
        singles += [Probe(keys, array, name) for name, keys in same.items() for array in arrays]
        singles = self._possible(singles, runs - self._bench.runs)
        trials = self._tried(singles)
        for array in arrays:
            self.habits[array] = self._habits(array)
        found = self._faults(singles)
        self.faults += self._confirmed([fault for fault in found if fault])
        harmless = [
            probe.keys
            for probe, trial in zip(singles, trials, strict=True)
            if trial.row["feasible"] and not probe.equivalence
        ]
        self._combine(harmless, arrays, runs - self._bench.runs)

    def shrink(self) -> list[Fault]:
        """Each cause once, on its smallest frame. The first of `alike` is the fault as found."""
        self.faults = merged([*map(self._with_fewest_keys, merged(self.faults))])
        for fault in self.faults:
            if not fault.keys and fault.kind != "unrepeatable":
                self.mended_by[fault.trial.cell.array] = self._cure(fault.trial.cell.array)
        return [self._on_smallest_frame(fault) for fault in self.faults]

    def _possible(self, probes: Sequence[Probe], count: int) -> list[Probe]:
        unchanged = self._bench.base.instance.exact_text

        def is_possible(probe: Probe) -> bool:
            cell = self._bench.cell_for(probe.keys, probe.array)
            return bool(cell and (cell.instance.exact_text != unchanged or "seed" in probe.keys))

        return list(itertools.islice(filter(is_possible, probes), max(count, 0)))

    def _tried(self, probes: Sequence[Probe]) -> list[Trial]:
        trials = [*filter(None, self._bench.run([(probe.keys, probe.array) for probe in probes]))]
        self.trials += trials
        return trials

    def _repeat(self, arrays: Sequence[str]) -> None:
        for second in filter(None, self._bench.run([({}, array) for array in arrays], again=True)):
            first = self.bases[second.cell.array]
            is_cut_short = second.row["status"] in ("time_limit", "timed_out")
            if is_finished(first) and not is_cut_short and are_different(first, second):
                self.faults.append(Fault("unrepeatable", {}, second, first))

    def _habits(self, array: str) -> Habits:
        bench, base = self._bench, self.bases[array]
        own = [trial for trial in self.trials if trial.cell.array == array and is_finished(trial)]
        losses = [bench.loss_db(trial) for trial in (base, *own)]
        draws = [base, *(trial for trial in own if "seed" in trial.keys)]
        return Habits(float(np.quantile(losses, 0.75)), draws)

    def _faults(self, probes: Sequence[Probe]) -> list[Fault | None]:
        bench = self._bench
        controls = bench.run([(probe.context, probe.array) for probe in probes])
        changes = [
            equivalents(control.cell.instance)[probe.equivalence]
            if control and probe.equivalence
            else probe.keys
            for probe, control in zip(probes, controls, strict=True)
        ]
        trials = bench.run([(p.context | c, p.array) for p, c in zip(probes, changes, strict=True)])
        return [
            fault_of(bench, self.habits[p.array], p.keys, trial, control, p.equivalence)
            if trial and control
            else None
            for p, trial, control in zip(probes, trials, controls, strict=True)
        ]

    def _confirmed(self, faults: list[Fault]) -> list[Fault]:
        """A loss can be bad luck. It is a slip only if other draws show it too."""
        doubtful = [fault for fault in faults if fault.kind in ("suboptimal", "inconsistent")]
        sure = [fault for fault in faults if fault not in doubtful]
        doubtful = [fault for fault in doubtful if "seed" not in fault.keys]
        draws = [{"seed": seed} for seed in self._seeds]
        probes = {
            fault: [
                probe
                for probe in (_probe(fault, context) for context in draws)
                if self._bench.cell_for(probe.context | probe.keys, probe.array)
            ]
            for fault in doubtful
        }
        owners = [fault for fault in doubtful for _ in probes[fault]]
        again = self._faults([probe for fault in doubtful for probe in probes[fault]])
        lucky = [fault for fault, other in zip(owners, again, strict=True) if other is None]
        return sure + [fault for fault in doubtful if fault not in lucky]

    def _combine(self, harmless: list[Keys], arrays: Sequence[str], count: int) -> None:
        """Only failures count here, because a combination is often far from the usual case."""
        faulty = {key for fault in self.faults if len(fault.keys) == 1 for key in fault.keys}
        harmless = [keys for keys in harmless if not faulty & keys.keys()]
        if len(harmless) < 2 or count <= 0:
            return
        drawn = map(Probe, combinations(harmless, self._rng), itertools.cycle(arrays))
        probes = self._possible(list(itertools.islice(drawn, _TRIES * count)), count)
        failed = [
            Fault(kind, trial.keys, trial, self.bases[trial.cell.array])
            for trial in self._tried(probes)
            if (kind := failure_of(trial, is_finished(self.bases[trial.cell.array])))
        ]
        shrunk: list[Fault] = []
        for fault in sorted(failed, key=lambda fault: len(fault.keys)):
            is_new = not any(other.keys.keys() <= fault.keys.keys() for other in shrunk)
            like = sum(other.symptom == fault.symptom for other in shrunk)
            if is_new and like < _MOST_SHRUNK:
                shrunk.append(self._with_fewest_keys(fault))
        self.faults += shrunk

    def _with_fewest_keys(self, fault: Fault) -> Fault:
        while len(fault.keys) > 1 and fault.kind != "inconsistent":
            fewer = ({k: v for k, v in fault.keys.items() if k != key} for key in fault.keys)
            found = self._faults([Probe(keys, fault.trial.cell.array) for keys in fewer])
            if not (same := [other for other in found if other and other.kind == fault.kind]):
                break
            fault = replace(same[0], alike=fault.alike)
        return fault

    def _cure(self, array: str) -> Keys:
        """One value of Table I with which the base passes, or else all of them, or none."""
        table_one = self._bench.base.back_to_table_one()
        for cures in ([{key: value} for key, value in table_one.items()], [table_one]):
            for trial in self._bench.run([(keys, array) for keys in cures]):
                if trial and trial.row["feasible"]:
                    return trial.keys
        return {}

    def _on_smallest_frame(self, fault: Fault) -> Fault:
        frames = [
            {key: size for key, size in frame.items() if key not in fault.keys}
            for frame in smaller_frames(fault.trial.cell.instance)
        ]
        array = fault.trial.cell.array
        for first in range(0, len(frames), _FRAMES_AT_ONCE):
            some = frames[first : first + _FRAMES_AT_ONCE]
            found: Sequence[Fault | None]
            if fault.keys:
                found = self._faults([_probe(fault, frame) for frame in some])
            else:
                found = self._faults_of_bases([(frame, array) for frame in some], fault.kind)
            for other in found:
                if other and other.symptom == fault.symptom:
                    return other
        return fault

    def _faults_of_bases(self, cases: list[tuple[Keys, str]], kind: str) -> list[Fault]:
        trials = [*filter(None, self._bench.run(cases))]
        if kind != "unrepeatable":
            return [Fault(kind, {}, trial) for trial in trials if failure_of(trial, False) == kind]
        repeats = filter(None, self._bench.run(cases, again=True))
        return [
            Fault(kind, {}, second, first)
            for first, second in zip(trials, repeats, strict=True)
            if is_finished(first) and are_different(first, second)
        ]


def _probe(fault: Fault, context: Keys) -> Probe:
    return Probe(fault.keys, fault.trial.cell.array, fault.equivalence, context)
