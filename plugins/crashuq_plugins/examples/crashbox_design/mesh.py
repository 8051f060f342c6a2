"""Writes mesh.inp, a quarter of a rectangular tube with a folding trigger: mesh.py THICKNESS TRIGGER, in mm."""

import math
import sys

HALF_WIDTH, HALF_DEPTH, LENGTH, TRIGGER_LENGTH = 30.0, 25.0, 80.0, 50.0
ACROSS, ALONG = 3, 12  # elements on each of the two walls, and along the tube
RING = 2 * ACROSS + 1
LAYER = RING * (ALONG + 1)
LID = 9000  # the node in job.inp that the top edge follows


def node(layer: int, row: int, column: int) -> int:
    return 1 + layer * LAYER + row * RING + column


def position(layer: int, row: int, column: int, thickness: float, trigger: float) -> tuple[float, float, float]:
    """The trigger dents one wall and bulges the other, halfway along the tube."""
    x, y = (half + (layer - 0.5) * thickness for half in (HALF_WIDTH, HALF_DEPTH))
    z = LENGTH * row / ALONG
    height = (z - LENGTH / 2) / TRIGGER_LENGTH
    share = min(column, RING - 1 - column) / ACROSS  # from the middle of a wall to the corner
    dent = trigger * math.cos(math.pi * height) ** 2 * math.cos(math.pi * share / 2) if abs(height) < 0.5 else 0.0
    return (x - dent, share * y, z) if column <= ACROSS else (share * x, y + dent, z)


def mesh(thickness: float, trigger: float) -> list[str]:
    grid = [(layer, row, column) for layer in (0, 1) for row in range(ALONG + 1) for column in range(RING)]
    lines = ["*NODE,NSET=NWALL"]
    for place in grid:
        lines.append(f"{node(*place)}," + ",".join(f"{value:.9e}" for value in position(*place, thickness, trigger)))
    lines.append("*ELEMENT,TYPE=C3D8I,ELSET=WALL")
    for row in range(ALONG):
        for column in range(RING - 1):
            face = [(row, column), (row, column + 1), (row + 1, column + 1), (row + 1, column)]
            corners = [node(layer, *corner) for layer in (0, 1) for corner in face]
            lines.append(",".join(map(str, [1 + row * (RING - 1) + column, *corners])))
    sets = {
        "BASE": [place for place in grid if place[1] == 0],
        "TOP": [place for place in grid if place[1] == ALONG],
        "SYMX": [place for place in grid if 0 < place[1] < ALONG and place[2] == RING - 1],
        "SYMY": [place for place in grid if 0 < place[1] < ALONG and place[2] == 0],
    }
    for name, places in sets.items():
        lines += [f"*NSET,NSET={name}", *(str(node(*place)) for place in places)]
    lines.append("*EQUATION")
    for place in sets["TOP"]:
        lines += ["2", f"{node(*place)},3,1.,{LID},3,-1."]
    return lines


if __name__ == "__main__":
    with open("mesh.inp", "w") as stream:
        stream.write("\n".join(mesh(*map(float, sys.argv[1:3]))) + "\n")
