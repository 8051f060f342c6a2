"""The steps of `scatter-source` against independent answers."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import crashuq
from crashuq_plugins.analyses.scatter_source import modes, rigid
from crashuq_plugins.analyses.scatter_source.groups import groups_of
from crashuq_plugins.analyses.scatter_source.patches import MAX_PATCH_NODES, patches_of
from crashuq_plugins.analyses.scatter_source.regressions import Regressions, Target
from planted_buckles import crash


def test_the_rotation_is_scipys():
    random = np.random.default_rng(0)
    points, displacements = random.standard_normal((2, 3, 20))
    weights = random.random(20)
    motion = rigid.Motion(displacements[None, None], np.ones((1, 1, 1, 20)), points)
    turn = rigid.finite_rotation(motion, 0 * motion.values, motion.alive * weights).turn[0, 0]
    goal, moved = (x.T - np.average(x.T, axis=0, weights=weights) for x in (points, points + displacements))
    assert turn == pytest.approx(Rotation.align_vectors(goal, moved, weights)[0].as_matrix())


def test_a_rotation_to_first_order_is_taken_out_whole():
    random = np.random.default_rng(0)
    points = 1000 + random.standard_normal((30, 3))
    values = np.cross(random.standard_normal((9, 1, 3)), points - 1000) + random.standard_normal((9, 1, 3))
    motion = rigid.Motion(values.mT[None], np.ones((1, 9, 1, 30)), points.T)
    assert rigid.best_fit(motion, [rigid.finite_rotation, rigid.small_rotation]) is rigid.small_rotation
    assert abs(rigid.fit_to_quiet_nodes(motion, rigid.small_rotation).applied_to(motion).values).max() < 1e-6


def test_the_evidence_is_that_of_the_t_test():
    body = crash("gradual", 0, runs=16).outputs["body"]
    found = modes.modes_of(body, patches_of(body)[:1], True)
    y = np.random.default_rng(0).standard_normal(16)
    evidence = Regressions(found).fit(Target.of(y)).evidence[: len(found.scores)]
    assert np.exp(-evidence) == pytest.approx(stats.pearsonr(found.scores, y, axis=1).pvalue, abs=1e-4)


def test_the_modes_do_not_depend_on_how_the_field_is_read(monkeypatch):
    body = crash("gradual", 0, runs=16).outputs["body"]
    at_once = modes.modes_of(body, patches_of(body), True).table
    monkeypatch.setattr(modes, "_READ_BYTES", 40_000)
    monkeypatch.setattr("crashuq._base.blocks._BLOCK_VALUES", 100_000)
    in_pieces = modes.modes_of(body, patches_of(body), True).table
    at_once, in_pieces = np.sort(at_once), np.sort(in_pieces)
    assert at_once[["patch", "step", "node"]].tolist() == in_pieces[["patch", "step", "node"]].tolist()
    assert at_once["size"] == pytest.approx(in_pieces["size"])


def test_patches_cover_every_node():
    ids = np.random.default_rng(0).permutation(3000) + 10
    field = crashuq.Entirety(np.zeros((1, 3000, 3, 1)), [0], ids, parts={7: ids[:1200], 8: ids[1200:1210], 9: ids[:0]})
    patches = patches_of(field)
    assert max(len(patch.nodes) for patch in patches) <= MAX_PATCH_NODES
    for part, expected in ((7, range(1200)), (8, range(1200, 1210)), (None, range(1210, 3000))):
        assert sorted(node for patch in patches if patch.place.part == part for node in patch.nodes) == list(expected)


@pytest.mark.parametrize("draw", ["random", "standard_normal", "standard_exponential", "lognormal"])
def test_one_hump_is_seldom_split(draw):
    samples = getattr(np.random.default_rng(0), draw)(size=(300, 60))
    assert np.mean([bool(groups_of(values)) for values in samples]) < 0.04
