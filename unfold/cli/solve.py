"""unfold-solve: run a classic solver or a trained network over a file, in chunks."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch
from omegaconf import DictConfig
from torch import nn

import unfold
from unfold.cli import settings
from unfold.cli.launch import launch
from unfold.core import Family, InputError, checks
from unfold.core.constraints import is_feasible
from unfold.core.models import device_of, for_inference, own_precision
from unfold.core.observed import views
from unfold.core.problem import feasible
from unfold.core.solver import as_solver
from unfold.data import FileScenario
from unfold.data.digits import number
from unfold.data.formats.stored import Values
from unfold.data.progress import notice, progress
from unfold.data.tables import write_chunks
from unfold.native.signature import matlab_names


def solve(composed: DictConfig) -> None:
    """Solve every sample, and write the solutions, objectives and convergence flags."""
    config = settings.run_config(composed)
    options, source = config["solve"], settings.scenario(config)
    path = settings.output_file(config, "solutions.mat", source)
    samples = settings.samples(config, source, options["split"], "solve.samples")
    dtype = settings.precision("solve.precision", options["precision"])
    size = options["batch_size"] and checks.count("solve.batch_size", options["batch_size"])
    solver: Any
    if options["export"] is not None:
        if config["run"] is not None or config["compile"]:
            raise InputError("solve.export takes the place of run= and compile=; give one of them")
        solver = unfold.load_export(options["export"])
    elif config["compile"]:
        solver = settings.compiled(config, samples.first)
    elif config["run"] is not None:
        solver = settings.trained_network(config)
    else:
        solver = settings.classic_solver(config, samples.first)
    limit, depth = options["max_iterations"], as_solver(solver).depth
    if limit is None:
        limit = 100 if depth is None else depth
    samples.announce()
    family = Family.of_any(samples.example)
    device = device_of(config["device"] or "cpu")
    is_built_now = config["compile"] and config["run"] is None  # for solve.max_iterations
    built_for = getattr(solver, "iterations", None)
    if isinstance(solver, nn.Module):
        dtype = own_precision(solver) or dtype
        solver = for_inference(solver, dtype, device)
    elif not is_built_now and options["max_iterations"] not in (None, built_for):
        raise InputError(
            "solve.max_iterations cannot change native code, which runs all its layers or steps"
        )
    totals: Counter[str] = Counter()

    def results() -> Iterator[dict[str, Values]]:
        for chunk in progress(samples.chunks(size or None), "Solving"):
            problem, truth = views(samples.with_truth(chunk, dtype).to(device))
            tolerance, starts = options["tolerance"], options["starts"]
            with torch.no_grad():
                result = unfold.solve(solver, problem, limit, tolerance, starts=starts)
            if truth is not problem:
                solution = feasible(truth, result.solution)[0]
                result = replace(result, solution=solution, objective=truth.objective(solution))
            met = is_feasible(truth, result.solution)
            named = {k: x for k, x in vars(result).items() if k not in ("history", "feasible")}
            named |= {"feasible": met} if truth.has_constraints else {}
            finite = result.objective.isfinite() & met
            totals.update(infeasible=int((~met).sum()))
            summed = {n: named[n][finite] for n in ("objective", "converged", "failed")}
            totals.update({n: x.sum().item() for n, x in summed.items()}, finite=int(finite.sum()))
            named |= family.details(truth, result.solution)
            if isinstance(problem, unfold.SmoothProblem):
                parts = problem.unpack(named.pop("solution"))
                if path.suffix.lower() == ".mat":
                    parts = {new: parts[old] for old, new in matlab_names(parts).items()}
                named = parts | {f"{n}_" if n in parts else n: x for n, x in named.items()}
            arrays = {name: value.numpy(force=True) for name, value in named.items()}
            if isinstance(source, FileScenario):
                for axis, places in source.origins(chunk, samples.split).items():
                    arrays["file_" + re.sub(r"\W", "_", axis, flags=re.ASCII)] = places
            yield arrays

    write_chunks(path, results(), samples.count)
    if totals["infeasible"]:
        notice(f"warning: {totals['infeasible']} samples miss a constraint, as feasible shows")
    if totals["infeasible"] == samples.count:
        raise InputError(f"no solution in {path} is feasible")
    if not totals["finite"]:
        raise InputError(f"no sample in {path} has a finite objective: check it at the start")
    if lost := samples.count - totals["finite"] - totals["infeasible"]:
        notice(f"warning: {lost} samples failed with no finite objective; the mean leaves them out")
    if totals["failed"]:
        notice(f"warning: {totals['failed']} samples failed and keep their last finite iterate")
    mean = totals["objective"] / totals["finite"]
    mean = 10 * math.log10(max(-mean, 1e-30)) if family.in_decibels else mean
    text = f"Wrote {path}: mean {family.quantity} {number(mean, 6)} {family.unit}".rstrip()
    if isinstance(samples.example, unfold.Observed) and not family.in_decibels:
        text += " on the true channel"
    elif isinstance(samples.example, unfold.Sounding):
        text += " on the last sounding, which is no measure of a prediction"
    if limit > (depth or 0) and isinstance(solver, nn.Module):
        text += f"; {totals['converged']} of {samples.count} samples converged"
        text += f" within {limit} iterations"
    print(text)


def main() -> None:
    """The entry point."""
    launch(solve, "solve")
