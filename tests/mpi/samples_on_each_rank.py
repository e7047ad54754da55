"""Run on two ranks. `write PATH` writes a sample and prints its facts; `check FOLDER PATH...` checks those sets."""

import json
import shutil
import sys
from pathlib import Path

from numpy.testing import assert_allclose
from support.ranks import WORLD, part_of
from support.samples import recorded_facts
from support.samples.catalogue import SAMPLES
from support.samples.facts import assert_as_recorded, facts_of_solver
from support.samples.kinds import CLASSES, run_until
from support.samples.moments import after_iterations, ended

import lrhb

ITERATIONS = 6
OWN = (slice(0, 5), slice(5, None))[WORLD.rank]
OTHER = (slice(0, 8), slice(8, None))[WORLD.rank]  # than those that were saved


def stop_in_time(intermediate_result):
    if intermediate_result.nit == ITERATIONS:
        raise StopIteration


def minimize(sample, path, own=OWN, **keywords):
    part = part_of(sample.problem, own)
    settings = {"method": sample.method, "jac": part.g, "bounds": part.bounds, "options": sample.options}
    return lrhb.minimize(part.f, part.x0, checkpoint=path, comm=WORLD, **settings, **keywords)


def write(path):
    sample = SAMPLES[path.name]
    if sample.from_minimize:
        Path(f"{path}.{WORLD.rank}").unlink(missing_ok=True)
        minimize(sample, path, callback=stop_in_time)
        solver = lrhb.load(path, comm=WORLD)
    else:
        part = part_of(sample.problem, OWN)
        solver = CLASSES[sample.method](part.x0, part.bounds, comm=WORLD, **sample.options)
        run_until(after_iterations(ITERATIONS), solver, part)
        solver.save(path)
    facts = WORLD.gather(facts_of_solver(solver))
    if WORLD.rank == 0:
        print(json.dumps(facts))


def check(path, folder):
    sample, solver = SAMPLES[path.name], lrhb.load(path, comm=WORLD)
    assert_as_recorded(facts_of_solver(solver), recorded_facts(path.parent)[path.name][WORLD.rank])
    for own in (OWN, OTHER):
        part = part_of(sample.problem, own)
        if sample.from_minimize:
            shutil.copy(f"{path}.{WORLD.rank}", folder)
            result = minimize(sample, folder / path.name, own)
        else:
            solver = solver if own is OWN else lrhb.load(path, comm=WORLD, size=part.x0.size)
            run_until(ended, solver, part)
            result = solver.result()
        assert result.success
        assert_allclose(result.x, part.solution, atol=sample.accuracy)
    if WORLD.rank == 0:
        print(path.parent.name, path.name, "passed", flush=True)


first, *others = map(Path, sys.argv[2:])
if sys.argv[1] == "write":
    write(first)
else:
    for other in others:
        check(other, first)
