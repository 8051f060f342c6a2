"""Every built-in method passes the checks that a third party's would get."""

import ast
import importlib
import inspect
import sys

import numpy as np
import pytest

import crashuq
import solver_files
from crashuq._plugin_system import registry
from crashuq._plugin_system.scope import scope_of
from crashuq.testing import check_method
from support import shared_data

BUILT_IN = [
    (entry.kind, entry.name) for entry in registry.entries() if entry.origin == "crashuq" and entry.kind != "hook"
]
# Slurm's turn comes in executors/test_slurm.py, which has a cluster.
BUILT_IN.remove(("executor", "slurm"))
# The kit's problem has no design parameter. analyses/optimize has the same checks on one that does.
BUILT_IN.remove(("analysis", "optimize"))

CRUSH = {"force": "f", "displacement": "d"}
AXES = {"of": ["x", "y", "z"]}
OPTIONS = {
    "absorbed-energy": CRUSH,
    "bric": AXES,
    "calibrate": {"tests": [{"output": "y", "value": 0.3, "std": 0.2}], "walkers": 64},
    "cfc": {"cfc": 180},
    "cora": {"reference": "r"},
    "damage": AXES,
    "euro-ncap-2026": {"dummy": "worldsid-50", "chest_deflection": "d"},
    "euro-ncap-virtual-testing": {"sensors": "s", "result": "margin"},
    "iso-18571": {"reference": "r"},
    "tibia-index": {"force": "f", "moment_x": "x", "moment_y": "y"},
    "component": {"nodes": [3, 1]},
    "convert": {"unit": "m"},
    "curve-area": {"reference": "r"},
    "curve-distance": {"reference": "r"},
    "euro-ncap-side-pole": {"result": "chest", "chest_deflection": "d"},
    "formula": {"expression": "2 * a + b"},
    "mean-force": CRUSH,
    "nij": {"force": "f", "moment": "m"},
    "node": {"node": 2, "direction": "x"},
    "node-distance": {"nodes": [1, 3]},
    "node-mean": {"nodes": [1, 3], "direction": "x"},
    "resample": {"steps": 201},
    "risk-curve": {"unit": "mm", "curve": {"shape": "weibull", "coefficients": [40, 3]}},
    "sliding-scale": {"unit": "mm", "limits": [20, 60]},
    "us-ncap-frontal": {"result": "chest-risk", "chest_deflection": "d"},
    "value-at": {"time": 50, "time_unit": "ms"},
    "window": {"start": 20, "end": 70, "time_unit": "ms"},
    "neural-network": {"epochs": 300, "networks": 1},
    "reduced-inputs": {"metamodel": "linear"},
    "svr": {"cost": 10, "width": 3, "epsilon": 0.01},
    "sklearn": {"estimator": "sklearn.linear_model.Ridge"},
    "dask": {"workers": 1},
}
# For each reader: its folder in the real data, and its options.
READINGS = {
    "abaqus-field": (None, {}),
    "abaqus-report": ("abaqus-report", {"file": "SandwichXYData.txt", "column": "honeycombXYData-3"}),
    "calculix-dat": ("calculix/good-run", {"quantity": "total_force", "direction": "z"}),
    "calculix-frd": ("calculix/good-run", {}),
    "curve": ("nhtsa-10146", {"file": "v10146.001"}),
    "iso-mme": ("iso-mme/DERIVED-nhtsa-10146", {"file": "v10146.mme", "channel": 1}),
    "lsdyna-abstat": ("lsdyna", {"file": "airbag-abstat"}),
    "lsdyna-bndout": ("lsdyna/bolt", {"id": [200034, 200039]}),
    "lsdyna-elout": ("lsdyna/bolt", {"quantity": "axial"}),
    "lsdyna-rbdout": (None, {"direction": "x"}),
    "lsdyna-sleout": ("lsdyna/bolt", {}),
    "lsdyna-swforc": ("lsdyna/bolt", {}),
    "lsdyna-binout": (
        "lsdyna/ansys-example-data/binout",
        {"file": "binout_glstat", "branch": "glstat", "quantity": "internal_energy"},
    ),
    "lsdyna-d3plot": ("lsdyna/lasso-python/d3plot_solid_int", {}),
    "lsdyna-glstat": ("lsdyna/pladebuk", {"quantity": "kinetic_energy"}),
    "lsdyna-matsum": ("lsdyna/pladebuk", {"quantity": "internal_energy", "id": 1}),
    "lsdyna-nodout": ("helmet/run0/drop", {"node": 22626, "direction": "x", "unit": "mm", "time_unit": "ms"}),
    "lsdyna-parameters": ("helmet/run0/drop", {"file": "params", "name": "scale"}),
    "lsdyna-rcforc": ("lsdyna/pladebuk", {"id": 8008, "direction": "x"}),
    "lsdyna-secforc": ("helmet/run0/pendulum", {"direction": "resultant"}),
    "lsprepost": ("lsprepost", {"file": "z_many.csv"}),
    "number": (None, {"file": "y.txt"}),
    "openradioss-csv": (None, {"file": "jobT01.csv", "column": "INTERNAL ENERGY"}),
    "openradioss-th": ("openradioss/two-engines", {"column": "internal energy"}),
}
NORMAL_ENDS = {"calculix": "calculix/good-run", "lsdyna": "lsdyna/lasso-python/sph_models/R9_3_1"}
EXTRAS = {"dask": "distributed", "neural-network": "jax", "lsdyna-binout": "lasso", "lsdyna-d3plot": "lasso"}
RANGES = {"x": {"range": [0, 1]}}


def model_case(name, write, tmp_path):
    if name == "python":
        return {"function": lambda x: {"y": x**2, "c": np.outer(x, [1, 2])}}, {"parameters": RANGES}
    if name == "table":
        return {"path": write("t.csv", "x,y\n0.5,1\n0.7,2\n"), "outputs": ["y"]}, {}
    if name == "solver":
        command = [sys.executable, "-c", "pass"]
        return {"solver": "command", "command": command, "templates": write("deck", "{{x}}")}, {"parameters": RANGES}
    for run in (1, 2):
        write(f"run{run}/main.k", f"*PARAMETER\nR x,{run}.5\n")
    return {"pattern": tmp_path / "run*", "parameters": {"method": "lsdyna-parameters", "file": "main.k"}}, {}


def options_and_samples(kind, name, write, tmp_path):
    options, samples = dict(OPTIONS.get(name, {})), {"allow_pickle": name == "sklearn"}
    if OPTIONS.get(name) is AXES:
        time = np.linspace(0, 0.1, 201)
        rates = np.random.default_rng(0).uniform(10, 40, (3, 5, 1)) * np.sin(30 * time)
        samples["inputs"] = [crashuq.History(axis, time, unit="rad/s", time_unit="s") for axis in rates]
    fields = {field.name for field in crashuq.method_class(kind, name).__attrs_attrs__}
    if "of" in fields:
        options.setdefault("of", ["a", "b"] if name == "resultant" else "a")
    elif kind == "sampler":
        options = {"path": write("p.csv", "a,b,c\n1.3,190,2\n1.7,205,5\n")} if name == "points" else {}
        options |= {} if name in ("points", "full-factorial", "fractional-factorial") else {"runs": 16}
        if name == "points":
            samples["parameters"] = {"a": {"range": [1, 2]}, "b": {"range": [100, 300]}, "c": {"values": [1, 2, 5]}}
    elif kind == "refinement":
        options = {"max_runs": 20, "cop": 0.9}
    elif "above" in fields:
        options["above"] = 0.9
    elif kind == "model":
        options, samples = model_case(name, write, tmp_path)
    elif kind == "reader":
        write("y.txt", "3.5")
        write("rbdout", solver_files.rbdout([1], [0, 1, 2]))
        write("job.rpt", solver_files.abaqus_field([1, 2], [0, 1, 2]))
        write("jobT01.csv", '"time","INTERNAL ENERGY"\n0.0,0.0\n0.1,2.5\n0.2,3.5\n')
        folder, options = READINGS[name]
        samples["folder"] = shared_data() / folder if folder else tmp_path
    elif kind == "solver" and name in NORMAL_ENDS:
        samples["folder"] = shared_data() / NORMAL_ENDS[name]
    return options, samples


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_built_in(kind, name, write, tmp_path):
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    options, samples = options_and_samples(kind, name, write, tmp_path)
    assert check_method(crashuq.create(kind, name, **options), **samples) is None


ONE_OF_EACH_KIND = {
    "model": "python",
    "solver": "calculix",
    "executor": "local",
    "reader": "number",
    "operator": "hic",
    "rating": "sliding-scale",
    "sampler": "lhs",
    "refinement": "adaptive",
    "reducer": "pca",
    "metamodel": "linear",
    "sensitivity": "morris",
    "propagation": "noise",
    "reporter": "html",
}


def joined_source(module_name, done):
    """A module's code, after that of the plugin modules that it imports from, and without those imports."""
    if module_name in done:
        return ""
    done.add(module_name)
    tree = ast.parse(inspect.getsource(importlib.import_module(module_name)))
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
    siblings = [node for node in imports if node.module.startswith("crashuq_plugins")]
    tree.body = [node for node in tree.body if node not in siblings and getattr(node, "module", "") != "__future__"]
    return "".join(joined_source(node.module, done) for node in siblings) + ast.unparse(tree) + "\n"


@pytest.mark.parametrize(("kind", "name"), ONE_OF_EACH_KIND.items())
def test_copy_in_a_single_file(kind, name, write, tmp_path):
    cls = crashuq.method_class(kind, name)
    if kind == "reporter":  # its sections and scripts stay where they are
        source = inspect.getsource(inspect.getmodule(cls))
    else:
        source = "from __future__ import annotations\n" + joined_source(cls.__module__, set())
        assert "crashuq_plugins" not in source
    hook = "import crashuq\n@crashuq.hookimpl\ndef crashuq_register_methods(register):\n"
    hook += f"    register({kind!r}, 'ours', {cls.__name__})"
    (tmp_path / "ours.py").write_text(f"{source}\n{hook}\n")
    scope_of([tmp_path / "ours.py"]).select()
    options, samples = options_and_samples(kind, name, write, tmp_path)
    copy = crashuq.create(kind, "ours", **options)
    assert not copy.is_built_in()
    assert check_method(copy, **samples) is None
