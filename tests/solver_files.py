"""Made-up result files in the solvers' formats, whose every value is known: `motion`."""

import numpy as np

import crashuq

TITLE = " made-up model\n                    ls-dyna smp s R16 date 03/18/2025\n\n"


def read(method, path, **options):
    """What a reader makes of one file."""
    return crashuq.create("reader", method, file=path.name, **options).read(path.parent)


def motion(number, column, time):
    """The value of an id's column at a time; both signs occur, so that fields touch."""
    return (-1.0) ** column * (number + column / 10) * (1 + np.asarray(time))


def _fields(number, columns, time, form="12.5E"):
    return "".join(f"{motion(number, column, time):{form}}" for column in columns)


def nodout_steps(nodes, times):
    """The text of each step. `nodes` may be a function of the time."""
    for cycle, time in enumerate(times):
        heading = f"\n\n\n n o d a l   p r i n t   o u t   f o r   t i m e  s t e p{cycle + 1:8d}"
        heading += f"{'':30}( at time{time:14.7E} )\n\n nodal point  "
        ids = nodes(time) if callable(nodes) else nodes
        yield "".join(
            f"{heading}{names}\n" + "".join(f"{node:9d} {_fields(node, columns, time)}\n" for node in ids)
            for names, columns in (("x-disp     y-disp", range(12)), ("x-rot      y-rot", range(12, 21)))
        )


def nodout(nodes, times):
    return TITLE + "".join(nodout_steps(nodes, times))


def glstat(times):
    labels = ["kinetic energy", "internal energy", "hourglass energy ", "total energy / initial energy"]
    labels += [f"global {axis} velocity" for axis in "xyz"]
    return TITLE + "".join(
        f"\n dt of cycle       1 is controlled by shell 7\n\n {'time':.<31}{time:14.5E}\n"
        + "".join(f" {'stonewall energy':.<31}{motion(wall, 8, time):14.5E} wall#{wall:3d}\n" for wall in (1, 2))
        + "".join(f" {label:.<31}{motion(1, column, time):14.5E}\n" for column, label in enumerate(labels))
        for time in times
    )


def matsum(parts, times):
    rows = (("inten", "kinen"), ("x-mom", "y-mom", "z-mom"), ("hgeng", "+mass"))

    def record(part, time):
        columns = iter(range(7))
        lines = ("    ".join(f" {name}={motion(part, next(columns), time):13.4E}" for name in row) for row in rows)
        return f" mat.#={part:5d}            " + "\n".join(lines) + "\n\n"

    return TITLE + "".join(f"\n time ={time:13.4E}\n" + "".join(record(p, time) for p in parts) for time in times)


def rcforc(contacts, times, sides=("SURFA", "SURFB")):
    return TITLE + "".join(
        f"  {side:<6}{contact:11d} time{time:12.5E}"
        + "".join(
            f"{name:>4}{sign * motion(contact, column, time):13.5E}"
            for column, name in enumerate(("x", "y", "z", " mass", "mx", "my", "mz"))
        )
        + "\n"
        for time in times
        for contact in contacts
        for side, sign in zip(sides, (1, -1), strict=True)
    )


def secforc(sections, times, frame="ac ID =   33377"):
    header = " line#1  section#     time        x-force     y-force     z-force    magnitude\n"
    return (TITLE + header) + "".join(
        f"{section:12d}{time:15.5E}   {_fields(section, range(4), time, '12.4E')}\n"
        f"{frame:<30}{_fields(section, range(4, 8), time, '12.4E')}\n"
        f"{'':30}{_fields(section, range(8, 12), time, '12.4E')}\n\n"
        for time in times
        for section in sections
    )


def frd(nodes, times):
    def rows(time):
        return "".join(f" -1{node:10d}{_fields(node, range(3), time)}\n" for node in nodes) + " -3\n"

    names = " -4  DISP        4    1\n" + "".join(f" -5  {name:<8}    1    2\n" for name in ("D1", "D2", "D3", "ALL"))
    steps = "".join(f"  100CL  101{time:12.5E}{len(nodes):12d}{'':21}1\n{names}{rows(time)}" for time in times)
    return f"    1C\n    2C{len(nodes):30d}{'':37}1\n{rows(0)}{steps} 9999\n"


def dat(nodes, times):
    return "".join(
        f"\n displacements (vx,vy,vz) for set TOP and time {time:14.7E}\n\n"
        + "".join(f"{node:10d}{_fields(node, range(3), time, '14.6E')}\n" for node in nodes)
        + f"\n total force (fx,fy,fz) for set BASE and time {time:14.7E}\n\n"
        + f"      {_fields(1, range(3), time, '14.6E')}\n"
        for time in times
    )


def radioss(times):
    names = '"time","INTERNAL ENERGY","KINETIC ENERGY","head    162  cog   AX \x13","head    162  cog   AY \n"\n'
    return names + "".join(",".join(f"{v:e}" for v in (t, *motion(1, np.arange(4), t))) + "\n" for t in times)


def iso_channel(times, code="11HEAD0000H3ACXP", unit="m/(s*s)", status="ok"):
    header = {
        "Name of the channel": "Head X",
        "Channel code": code,
        "Unit": unit,
        "Reference channel": "implicit",
        "Data status": status,
        "Time of first sample": times[0],
        "Sampling interval": times[1] - times[0],
        "Number of samples": len(times),
    }
    return "".join(f"{name:<28}:{value}\n" for name, value in header.items()) + "".join(
        f"{value:E}\n" for value in motion(1, 0, times)
    )


def write_binout(path, branches):
    """`branches` maps a name to its metadata and its list of steps, each a table of lists of numbers."""
    from lasso.dyna.lsda_py3 import Lsda

    archive = Lsda(str(path), "w")
    for branch, (metadata, steps) in branches.items():
        for folder, variables in [("metadata", metadata), *((f"d{i:06d}", step) for i, step in enumerate(steps, 1))]:
            archive.cd(f"/{branch}/{folder}")
            for name, values in variables.items():
                values = np.atleast_1d(values)
                archive.write(name, Lsda.I4 if values.dtype.kind == "i" else Lsda.R8, values.tolist())
    archive.close()
