"""`verify` and `matlab`."""

import itertools
import os
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import crossval
from crossval.cli.common import (
    ForceFlag,
    GapOption,
    JobsOption,
    JsonFlag,
    ProblemOption,
    ProofTimeOption,
    SchedulerOption,
    interval_fields,
    print_fields,
    print_json,
    print_notes,
    say,
)
from crossval.cli.exit_codes import EXIT_FINDING
from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.remarks import sources
from crossval.matlab import install_function
from crossval.running.progress import status_line
from solvers.problem import Design, InputError, Instance, Problem

_SHOWN = (
    "continuous_islr_db max_violation ci_margin ser power_w illumination_w kkt_residual "
    "kkt_residual_with_positions rank range_doppler_islr_db peak_range_sidelobe_db "
    "continuous_range_sidelobe_db peak_doppler_sidelobe_db continuous_doppler_sidelobe_db "
    "peak_angle_sidelobe_db pointing_error_deg antenna_power_w antenna_papr_db"
)


def verify(
    design: Annotated[
        Path,
        typer.Argument(
            help="A design or a workspace: .npz, HDF5, MATLAB (v5 to v7.3) or Octave text."
        ),
    ],
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The design's scenario, if it is in a file of its own."),
    ] = None,
    problem: ProblemOption = Problem.ISAC,
    certify: Annotated[
        bool,
        typer.Option(
            "--certify", help="Prove how far the design is from the optimum at its positions."
        ),
    ] = False,
    any_positions: Annotated[
        bool,
        typer.Option(
            "--any-positions", help="With --certify, compare with the optimum over all arrays."
        ),
    ] = False,
    gap_db: GapOption = DEFAULT_GAP_DB,
    time_limit: ProofTimeOption = PROOF_TIME_LIMIT_S,
    search: Annotated[
        bool, typer.Option(help="With --certify or --report, also search for a better array.")
    ] = True,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save a better design here. The default is NAME.better.mat or .npz.",
        ),
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --certify, save the certificate here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write one HTML page about the design here.")
    ] = None,
    robustness: Annotated[
        bool,
        typer.Option(
            "--robustness", help="Also measure it under errors in positions, channel and target."
        ),
    ] = False,
    x_name: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The waveform's variable, such as res(2).x or W{3}."),
    ] = None,
    positions_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="The positions' variable.")
    ] = None,
    positions_unit: Annotated[
        str, typer.Option(metavar="UNIT", help="wavelengths or metres.")
    ] = "wavelengths",
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="ORDER", help="The order of the stored axes, such as subcarrier,symbol,antenna."
        ),
    ] = None,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="ARRAY", help="The array's name or positions, if the file holds none."
        ),
    ] = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            help="Refuse a workspace that leaves out a key which could change the result.",
        ),
    ] = False,
    force: ForceFlag = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    json: JsonFlag = False,
) -> None:
    """Say whether a design is feasible and, with --certify, how far it is from optimal."""
    from crossval.files.design import checked_design_path
    from crossval.files.outputs import check_outputs

    if out is not None:
        checked_design_path(out)
    instance = crossval.load_scenario(scenario) if scenario else _scenario_beside(design)
    check_outputs([out, report], [design, *instance.origin.files], proof=certificate)
    loaded = crossval.load_design(
        design,
        instance,
        x_name=x_name,
        positions_name=positions_name,
        positions_unit=positions_unit,
        axes=axes,
        positions=None if positions == "movable" else positions,
    )
    with status_line(certify or report is not None) as show:
        result = crossval.verify(
            loaded,
            instance,
            problem=problem,
            certify=certify,
            gap_db=gap_db,
            time_limit_s=time_limit,
            search_positions=search,
            certificate_path=certificate,
            progress=show,
            any_positions=any_positions,
            jobs=jobs,
            scheduler=scheduler,
            report_path=report,
            strict=strict,
            force=force,
            robustness=robustness,
        )
    fields: dict[str, Any] = {"problem": problem, **vars(result), "positions": loaded.positions}
    fields["report"] = report
    fields["better_design"] = _save(result.better_design, out, design, "better")
    fields["searched_design"] = _save(result.searched_design, None, out or design, "better-array")
    if not robustness:
        del fields["robustness"]
    if json:
        print_json(fields)
    else:
        say("\n".join([result.statement, *(f"Hint: {hint}" for hint in result.hints)]))
        saved = {
            "better design": fields["better_design"],
            "better array": fields["searched_design"],
            "report": report,
        }
        for name in ("antenna_power_w", "antenna_papr_db"):
            fields[name] = " ".join(f"{value:.3g}" for value in fields[name])
        shown = {name: fields[name] for name in _SHOWN.split()}
        print_fields({"islr_db": result.islr_db} | interval_fields(result) | shown | saved)
        if robustness:
            _print_robustness(result, problem)
        print_notes(result.notes)
    if result.verdict in (crossval.Verdict.INFEASIBLE, crossval.Verdict.SUBOPTIMAL):
        raise typer.Exit(EXIT_FINDING)


def _print_robustness(result: "crossval.Verification", problem: Problem) -> None:
    from crossval.report.robustness import design_table

    table = design_table(result, problem)
    say(f"\n{table.text().to_string(index=False)}\n{textwrap.fill(table.caption, 100)}\n")


def matlab(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="A folder on MATLAB's path.")
    ] = Path(),
    json: JsonFlag = False,
) -> None:
    """Write crossval_verify.m, which calls `verify` from MATLAB or Octave."""
    path = install_function(out)
    if json:
        print_json({"file": path})
    else:
        say(f"Wrote {path}. In MATLAB or Octave, see: help crossval_verify")


def _scenario_beside(design: Path) -> Instance:
    """A file that holds only a design is refused here, and never judged against Table I."""
    from crossval.files.containers.formats import read_variables
    from crossval.files.design import DESIGN_VARIABLES

    if set(read_variables(design)) <= DESIGN_VARIABLES:
        raise InputError(f"{design} holds only a design. Name its scenario with --scenario FILE.")
    try:
        instance = crossval.load_scenario(design)
        if set(sources(instance).values()) != {"file"}:
            raise InputError(f"{design} does not hold the users' channels and symbols")
        return instance
    except InputError as error:
        if "outside the model" in str(error):  # another file would not help
            raise
        advice = "If the scenario is in another file, name that with --scenario."
        raise InputError(f"{str(error).rstrip('.')}. {advice}") from None


def _save(design: Design | None, chosen: Path | None, source: Path, word: str) -> Path | None:
    """Save where the user chose, or else under a new name: beside `source`, or here."""
    if design is None:
        return None
    suffix = ".npz" if source.suffix.lower() in (".npz", ".h5", ".hdf5") else ".mat"
    folder = source.parent if _writable(source.parent) else Path()
    names = (
        folder / f"{source.stem}.{word}{f'-{n}' if n > 1 else ''}{suffix}"
        for n in itertools.count(1)
    )
    path = chosen or next(name for name in names if not name.exists())
    crossval.save_design(path, design)
    return path


def _writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK) and bool(folder.stat().st_mode & 0o222)
