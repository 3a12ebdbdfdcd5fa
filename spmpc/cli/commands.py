"""The commands on problem files."""

import functools
import sys
from pathlib import Path
from typing import Any

import click

import spmpc
from invariant import Certificate
from invariant.base.errors import InputError, NoSequenceError
from invariant.certificates.certificate import CertificateError
from invariant.sets.budget import TIME_LIMIT
from spmpc.base import text
from spmpc.cli.common import (
    PATH,
    RIVALS,
    Outcome,
    check_outputs,
    outputs,
    profiles_read,
    reporting,
    write_runs,
)
from spmpc.cli.compare import compare
from spmpc.cli.demo import demo
from spmpc.cli.identify import identify
from spmpc.cli.measured import fit, replay
from spmpc.cli.studies import study
from spmpc.problem_files.template import write_template
from spmpc.reports.comparison import best_possible, comparison
from spmpc.sets.computation import choose_method, reason_for
from spmpc.sets.explicit import Sets, layer_count
from spmpc.sets.implicit import ImplicitSets
from spmpc.sets.stand_in import StandInSets
from spmpc.sets.storage import read_sets
from spmpc.simulation.checkpoint import checkpoint_folder
from spmpc.simulation.estimate import saving_of
from spmpc.simulation.execution import check_study
from spmpc.simulation.report import plain
from spmpc.simulation.trajectories import NO_SHARE


@click.group(
    commands=[compare, demo, fit, identify, replay, study],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(spmpc.__version__)
def main() -> None:
    """Stochastic MPC of periodic linear systems, with a bound on the time-average violation."""
    if hasattr(sys.stdout, "reconfigure"):  # "°C" must not crash a terminal that lacks it
        sys.stdout.reconfigure(errors="replace")


@main.command()
@click.argument("problem_file", metavar="PROBLEM", type=PATH)
@click.option("--out", type=PATH, help="Write the sets to this JSON file.")
@click.option("--max-facets", type=int, help="Simplify sets with more.  [default: by dimension]")
@click.option("--max-sweeps", type=int, help="Passes over the period.  [default: by period]")
@click.option("--time-limit", default=TIME_LIMIT, show_default=True, help="In seconds.")
@reporting
def sets(problem_file: Path, out: Path | None, **limits: Any) -> Outcome:
    """Compute and certify the invariant sets and their layers."""
    check_outputs([out], problem_file)
    problem = spmpc.load_problem(problem_file)
    method, reason = choose_method(problem)  # sets that are asked for are worth the wait
    found = spmpc.compute_sets(problem.replace(method=method), **limits)
    lines, data = _about(found)
    if out:
        spmpc.save_sets(found, out)
        lines.append(f"Wrote {out}.")
    layers = layer_count(problem, found)
    about = {"method": method, "reason": reason, "period": problem.period, "layers": layers}
    data |= {"fingerprint": found.fingerprint, "out": out and str(out)}
    return Outcome(
        "\n".join([*profiles_read(problem), f"Method: {method}, as {reason}.", *lines]),
        about | data,
    )


@main.command()
@click.argument("problem_file", metavar="PROBLEM", type=PATH)
@click.option("--sets", "sets_file", type=PATH, help="Use these sets instead of computing them.")
@click.option("--runs", type=int, help="Number of runs.  [default: the problem's]")
@click.option("--steps", type=int, help="Steps in each run.  [default: the problem's]")
@click.option("--seed", type=int, help="Seed of the disturbances.  [default: the problem's]")
@click.option("--jobs", default=1, show_default=True, help="Worker processes; -1 for all cores.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
@click.option("--checkpoint", type=PATH, help="Keep finished batches in this folder, and resume.")
@click.option(
    "--baseline",
    "baselines",
    type=click.Choice(list(RIVALS)),
    multiple=True,
    help="Also give the saving over this controller. May be repeated.",
)
@outputs
@reporting
def simulate(
    problem_file: Path,
    sets_file: Path | None,
    jobs: int,
    scheduler: str | None,
    checkpoint: Path | None,
    baselines: tuple[str, ...],
    out: Path | None,
    report: Path | None,
    csv: Path | None,
    **sizes: int | None,
) -> Outcome:
    """Run the controller by Monte Carlo and validate its guarantee."""
    check_outputs([out, report, csv], problem_file, sets_file, checkpoint)
    given = {key: value for key, value in sizes.items() if value is not None}
    problem = spmpc.load_problem(problem_file).replace(**given)
    if checkpoint:
        for folder in (checkpoint, *(checkpoint / name for name in baselines)):
            checkpoint_folder(folder)
    found = spmpc.load_sets(sets_file, problem) if sets_file else None
    keep = bool(out or report or csv)
    check_study(problem, keep, None)
    controller = spmpc.Controller(problem, found)
    run = functools.partial(spmpc.simulate, problem, jobs=jobs, scheduler=scheduler, progress=True)
    runs = run(controller=controller, keep=keep, checkpoint=checkpoint)
    method = controller.sets.method
    reason = "the sets are for it" if found else reason_for(problem, controller.sets)
    lines = [*profiles_read(problem), f"Method: {method}, as {reason}.", str(runs.report)]
    savings: dict[str, Any] = {}
    others = {}
    for name in baselines:
        try:
            other = run(
                controller=RIVALS[name](problem),
                keep=False,
                checkpoint=checkpoint and checkpoint / name,
            )
        except (NoSequenceError, spmpc.StartError, spmpc.LimitError) as error:
            lines.append(f"no saving over {name}: for it, {error}")
            savings[name] = {"error": str(error)}
            continue
        others[name] = other
        saving = saving_of(runs.cost, other.cost)
        percent = spmpc.Estimate(*(100 * each for each in saving))
        note = "" if other.report.passed else ", which breaks the guarantee"
        value = f"{percent:.3g}" if other.cost.mean() else f"none, since {NO_SHARE}"
        lines.append(f"saving in % over {name}{note}: {value}")
        savings[name] = {"saving": plain(saving), "report": other.report.to_dict()}
    if optimum := best_possible(runs) if report else None:
        lines.append(text.table(comparison(runs, others, optimum)))
    lines += write_runs(runs, others, problem_file, out, report, csv, optimum=optimum)
    extra = {"method": method, "seed": problem.seed, "baselines": savings, "out": out and str(out)}
    return Outcome("\n".join(lines), runs.report.to_dict() | extra, runs.report.passed)


@main.command()
@click.argument("problem_file", metavar="PROBLEM", type=PATH)
@click.option("--sets", "sets_file", type=PATH, required=True, help="The sets to check.")
@click.option("--exact", is_flag=True, help="Prove it in rational arithmetic (needs pycddlib).")
@reporting
def verify(problem_file: Path, sets_file: Path, exact: bool) -> Outcome:
    """Check again that saved sets are invariant and nested."""
    problem = spmpc.load_problem(problem_file)
    try:
        found = read_sets(sets_file, problem)
    except CertificateError as error:
        return Outcome(f"The check FAILED: {error}.", {"passed": False, "error": str(error)}, False)
    if exact and isinstance(found, StandInSets):
        found = found.compute_full()
    if isinstance(found, ImplicitSets):
        if exact:
            raise InputError("--exact is for explicit sets, and these are for the implicit method")
        summary, data = _about(found)
        return Outcome("\n".join(summary), data["certificate"])
    certificate = spmpc.verify(problem, found, exact=True) if exact else found.certificate
    lines = [f"The certificate {certificate}.", *(f"  {f}" for f in certificate.faults[1:10])]
    return Outcome("\n".join(lines), _as_data(certificate), certificate.passed)


@main.command()
@click.argument("problem_file", metavar="[PROBLEM]", type=PATH, default="problem.toml")
@click.option("--law", type=PATH, help="Use this file of spmpc fit, and size the heater for it.")
@reporting
def init(problem_file: Path, law: Path | None) -> Outcome:
    """Write a short, commented problem file to start from: the office zone."""
    paths = list(map(str, write_template(problem_file, law)))
    then = f"replay {paths[0]} SERIES --column ..." if law else f"simulate {paths[0]}"
    return Outcome(f"Wrote {' and '.join(paths)}. Next: spmpc {then}", {"files": paths})


def _about(found: Sets | ImplicitSets) -> tuple[list[str], dict[str, Any]]:
    if isinstance(found, ImplicitSets):
        rows = [len(terminal.h) for terminal in found.terminals]
        gain = "a gain" if any(gain.any() for gain in found.feedback.gains) else "no gain"
        lines = [
            f"A terminal controller with {gain}, and sets of {min(rows)} to {max(rows)} rows.",
            f"The check of their invariance passed, worst margin {found.margin:.3g}.",
        ]
        return lines, {"rows": rows, "certificate": {"passed": True, "margin": found.margin}}
    facets = [[len(polytope.h) for polytope in layer] for layer in found.layers]
    lines = [
        f"{text.counted(len(found), 'layer')} of {text.counted(len(found[0]), 'set')}, "
        f"after {text.counted(found.sweeps, 'sweep')}.",
        *(f"  layer {k}: {min(n)} to {max(n)} facets" for k, n in enumerate(facets, start=1)),
        f"The certificate {found.certificate}.",
    ]
    if found.given_up:
        lines.append(
            "The sets passed the facet budget, so they are invariant but not maximal. The maximal "
            f"ones reach beyond a facet by at most {found.given_up:.2%} of their width."
        )
    data = {key: getattr(found, key) for key in ("sweeps", "inset", "given_up")}
    return lines, data | {"facets": facets, "certificate": _as_data(found.certificate)}


def _as_data(certificate: Certificate) -> dict[str, Any]:
    return {"passed": certificate.passed, **vars(certificate)}
