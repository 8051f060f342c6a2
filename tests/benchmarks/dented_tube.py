"""A made-up CalculiX study: a quarter tube of six rings is hit by a mass, and one ring has a dent of scattering depth.

Run as `RING DEPTH`, it writes the mesh. Each ring has its own material, and so is a part in the .frd file.
"""

import math
import sys

RINGS, ROWS, ACROSS = 6, 12, 3
HALF_WIDTH, HALF_DEPTH, LENGTH, THICKNESS = 30.0, 25.0, 120.0, 1.4
COLUMNS = 2 * ACROSS + 1

MATERIAL = """*MATERIAL,NAME=STEEL#
*ELASTIC
210000.,0.3
*DENSITY
7.85e-9
*PLASTIC
{{yield_stress}},0.
{{yield_stress + 120}},0.2
{{yield_stress + 520}},2.
*SOLID SECTION,ELSET=RING#,MATERIAL=STEEL#
"""
DECK = f"""*NODE
9000,0.,0.,{LENGTH}
9001,0.,0.,{LENGTH + 200}
*INCLUDE,INPUT=mesh.inp
*ELEMENT,TYPE=MASS,ELSET=EMASS
9000,9001
*MASS,ELSET=EMASS
0.004
*ELEMENT,TYPE=SPRINGA,ELSET=EGAP
9001,9000,9001
*SPRING,ELSET=EGAP,NONLINEAR

-5.0e5,-50.
0.,0.
0.001,100.
{"".join(MATERIAL.replace("#", str(ring + 1)) for ring in range(RINGS))}*BOUNDARY
BASE,1,3
TOP,1,2
9000,1,2
9001,1,2
SYMX,1,1
SYMY,2,2
*INITIAL CONDITIONS,TYPE=VELOCITY
9001,3,{{{{-1000 * velocity}}}}
*TIME POINTS,NAME=TP,GENERATE
0.2e-3,3.0e-3,0.2e-3
*STEP,NLGEOM,INC=2000
*DYNAMIC,ALPHA=-0.3
1.0e-4,3.0e-3,1.e-8,2.0e-4
*NODE FILE,NSET=NWALL,TIME POINTS=TP
U
*END STEP
"""


def node(layer, row, column):
    return 1 + (layer * (ROWS + 1) + row) * COLUMNS + column


def mesh(dented_ring, depth):
    """The middle row of nodes of one ring is pushed in on one wall, and out on the other."""
    grid = [(layer, row, column) for layer in (0, 1) for row in range(ROWS + 1) for column in range(COLUMNS)]
    lines = ["*NODE,NSET=NWALL"]
    for layer, row, column in grid:
        x, y = (half + (layer - 0.5) * THICKNESS for half in (HALF_WIDTH, HALF_DEPTH))
        share = min(column, COLUMNS - 1 - column) / ACROSS
        dent = depth * math.cos(math.pi * share / 2) * (row == 2 * dented_ring - 1)
        x, y = (x - dent, share * y) if column <= ACROSS else (share * x, y + dent)
        lines.append(f"{node(layer, row, column)},{x:.9e},{y:.9e},{LENGTH * row / ROWS:.9e}")
    for row in range(ROWS):
        lines.append(f"*ELEMENT,TYPE=C3D8I,ELSET=RING{row // 2 + 1}")
        for column in range(COLUMNS - 1):
            face = [(row, column), (row, column + 1), (row + 1, column + 1), (row + 1, column)]
            corners = [node(layer, *corner) for layer in (0, 1) for corner in face]
            lines.append(",".join(map(str, [1 + row * COLUMNS + column, *corners])))
    sets = {
        "BASE": [place for place in grid if place[1] == 0],
        "TOP": [place for place in grid if place[1] == ROWS],
        "SYMX": [place for place in grid if 0 < place[1] < ROWS and place[2] == COLUMNS - 1],
        "SYMY": [place for place in grid if 0 < place[1] < ROWS and place[2] == 0],
    }
    for name, places in sets.items():
        lines += [f"*NSET,NSET={name}", *(str(node(*place)) for place in places)]
    lines.append("*EQUATION")
    for place in sets["TOP"]:
        lines += ["2", f"{node(*place)},3,1.,9000,3,-1."]
    return "\n".join(lines) + "\n"


def study(folder, dented_ring, runs):
    """The study as a dict. Its deck is written into `folder`."""
    (folder / "job.inp").write_text(DECK)
    return {
        "parameters": {
            "dent": {"range": [0.2, 2.0], "unit": "mm"},
            "velocity": {"range": [6.9, 7.1], "unit": "m/s"},
            "yield_stress": {"range": [290, 310], "unit": "MPa"},
        },
        "design": {"method": "lhs", "runs": runs},
        "model": {
            "method": "solver",
            "solver": "calculix",
            "templates": [folder / "job.inp"],
            "before": [sys.executable, __file__, str(dented_ring), "{{dent}}"],
            "executor": {"method": "local", "workers": 1},
        },
        "outputs": {
            "body": {"method": "calculix-frd", "unit": "mm", "time_unit": "s"},
            "travel": {"method": "node", "of": "body", "node": node(0, ROWS, 0), "direction": "z"},
            "intrusion": {"method": "peak", "of": "travel"},
        },
    }


if __name__ == "__main__":
    with open("mesh.inp", "w") as stream:
        stream.write(mesh(int(sys.argv[1]), float(sys.argv[2])))
