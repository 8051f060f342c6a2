"""Opening a results folder says when it runs Python code."""

import warnings

import pytest

import crashuq

STUDY = """
    report = []
    study.plugins = {plugins}
    parameters.x.range = [0, 1]
    design = {{ method = "lhs", runs = 4 }}
    model = {{ method = "python", function = "model.py:f", expensive = {expensive} }}
"""


@pytest.mark.parametrize(
    ("plugins", "expensive", "named"), [(["hooks.py"], "true", "hooks.py"), ([], "false", "model.py"), ([], "true", "")]
)
def test_it_names_the_code_before_it_runs(write, cli, tmp_path, plugins, expensive, named):
    write("model.py", "def f(x): return {'y': x}")
    write("hooks.py", "")
    crashuq.Study.from_file(write("study.toml", STUDY.format(plugins=plugins, expensive=expensive))).run()
    write("hooks.py", "raise SystemExit")
    with warnings.catch_warnings():
        warnings.simplefilter("error", crashuq.CrashuqWarning)
        if not named:
            crashuq.Results.load(tmp_path / "out")
            return
        with pytest.raises(crashuq.CrashuqWarning, match=f"Python code.*{named}"):
            crashuq.Results.load(tmp_path / "out")
    if not plugins:
        outcome = cli("predict", tmp_path / "out", write("points.csv", "x\n0.5\n"))
        assert named in outcome.err and "Python" not in outcome.out and "0.5" in outcome.out
