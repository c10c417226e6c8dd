"""Writes the files of a release that the tests here compare with.

Run it with the Python in which that release is installed: python record.py NEW_FOLDER
"""

import contextlib
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import casadi
import surface

import codegen
from codegen.cli.app import run

# Enough of a generated project to stand for it. Its manifest lists the rest too.
KEPT = (
    ".codegen.json",
    "CMakeLists.txt",
    "embedded/advance.c",
    "lifted_embedded/control_loop.c",
    "lifted_embedded/example.c",
    "lifted_embedded/include/enzyme_lifted_embedded.h",
)


def record(folder):
    def write(name, data):
        (folder / name).write_text(json.dumps(data, indent=1) + "\n")

    write("python.json", surface.python_names())
    write("commands.json", surface.commands())
    write("outcomes.json", {line: surface.outcome(line) for line in surface.COMMAND_LINES})

    solver = codegen.build(surface.enzyme, out="project")
    for name in KEPT:
        (folder / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path("project", name), folder / "project" / name)

    run(surface.SWEEP.split())
    shutil.copy("results.csv", folder)
    fingerprint = surface.enzyme.freeze().fingerprint
    write("results.json", {"casadi": casadi.__version__, "fingerprint": fingerprint})

    boundary = Path(__file__).with_name("released") / "boundary.xml"
    fingerprint = codegen.from_sbml(shutil.copy(boundary, folder)).freeze().fingerprint
    write("boundary.json", {"casadi": casadi.__version__, "fingerprint": fingerprint})
    write("imported.json", surface.imported_fingerprints())

    solution = solver.solve({"s": 2.0}, {"eps": 1e-5}, bounds={"u": (0, 2.5)})
    (folder / "solution.pickle").write_bytes(pickle.dumps(solution))
    replayed = codegen.replay(surface.enzyme, solution).objective
    contents = {"contents": surface.solution_contents(solution), "replayed": replayed}
    (folder / "solution.json").write_text(json.dumps(contents) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record(target)
