"""What `hmmpipe` says of its plan, and the same work as a script for a shell."""

import argparse
import os
import shlex
from collections.abc import Iterator

from ..raw import budget
from ..raw.pipeline import FOLD_FLAGS
from ..raw.plan import Run, channels_of
from ..raw.recipe import Recipe
from ..raw.workspace import FOLDERS, FOLDS, INPUTS, MASK, TRIALS
from .search_report import duration, table_lines


def size(count: int) -> str:
    """A number of bytes, for a message."""
    return f"{count / 1e6:.3g} MB" if count < 999e6 else f"{count / 1e9:,.1f} GB"


def describe_plan(recipe: Recipe, batches: list[Run], processes: int, folds: int) -> Iterator[str]:
    """The data, the trials, and the disk and the time that they need."""
    plan, observation = recipe.plan, recipe.plan.observation
    header, channels, more = observation.header, channels_of(observation), len(observation.files) - 1
    coherent = f", coherently dedispersed at DM {observation.coherent_dm:g}" * bool(observation.coherent_dm)
    yield (
        f"{observation.files[0]}{f' and {more} more' * bool(more)}: {header.duration:.6g} s in samples of "
        f"{1e6 * header.dt:.6g} us, {header.nchan} channels from {channels[0]:.6g} to {channels[-1]:.6g} MHz"
        f"{coherent}"
    )
    rows = [
        (*map(plan.spell, (run.first, run.ticks[-1], run.step)), str(run.count), str(run.downsamp))
        for run in plan.runs
    ]
    yield from ("", *table_lines(("from DM", "to DM", "step", "trials", "downsample"), rows), "")
    shared = sum(budget.batch_seconds(recipe, batch) for batch in batches) + folds * budget.fold_seconds(
        recipe
    )
    seconds = (budget.mask_seconds(recipe) + shared) / processes
    yield f"Trials: {plan.count}. Batches: {len(batches)}, {processes} at a time."
    yield f"Disk: up to {size(budget.peak_bytes(recipe, batches, processes))}."
    yield f"Time: roughly {duration(seconds)}, if the cores are fast and the disk keeps up."


def describe_commands(recipe: Recipe, batches: list[Run], arguments: argparse.Namespace) -> Iterator[str]:
    """Lines for a shell. Which folds are wanted is known only after sifting, so hmmfold stands for them."""
    workspace = recipe.workspace
    yield ""
    yield shlex.join(["mkdir", "-p", *(str(workspace.folder / name) for name in FOLDERS)])
    yield shlex.join(["cd", str(workspace.folder / MASK)])
    for name, file in recipe.links.items():
        yield shlex.join(["ln", "-sf", os.path.realpath(file), f"../{INPUTS}/{name}"])
    if recipe.needs_rfifind:
        yield shlex.join(recipe.rfifind(arguments.ncpus))
    yield f"cd ../{TRIALS}"
    for batch in sorted(batches, key=lambda batch: batch.first):
        yield shlex.join(recipe.prepsubband(batch))
        yield f"{shlex.join(recipe.hmmsearch([]))} {workspace.stem}_DM*.dat"
        yield f"rm {workspace.stem}_DM*.dat {workspace.stem}_DM*.inf"
    flags = [word for name in arguments.known for word in ("-known", os.path.abspath(name))]
    sift = ["hmmsift", *flags, *["-noplot"] * arguments.noplot, "-o", str(workspace.root)]
    yield f"{shlex.join(sift)} {workspace.stem}_DM*_HMM.ecsv"
    if arguments.folds:
        yield f"cd ../{FOLDS}"
        fold = ["hmmfold", f"{workspace.root}_sifted.ecsv", "-cand", "clean", "-outdir", ".", *recipe.inputs]
        yield shlex.join([*fold, "--", *FOLD_FLAGS, *recipe.cleaning])
