"""What the tests of solver campaigns share: a study with a tiny solver, drivers to kill, and a one-node Slurm."""

import contextlib
import csv
import errno
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

import crashuq
from support import need_program

PATIENCE_S = 120
# Drivers are forked from a process that has imported these, so that a test can afford dozens.
PRELOADED = [
    *(f"crashuq.{name}" for name in ("_cli.main", "_study.execution")),
    *(f"crashuq_plugins.{name}" for name in ("models.solver", "executors.local", "readers.number", "samplers.lhs")),
    *("scipy.stats", "typer._adapters", "concurrent.futures.thread", "psutil", "pytest"),
]

# It notes its start, writes half a result, waits while the test holds it, and then completes the result.
SOLVE = """#!/bin/sh
root='{root}'
read x < "$1"
echo "$x" >> "$root/starts"
echo $$ > pid
echo -1 > y.txt
while [ -e "$root/hold" ] || [ -e "$root/hold-$x" ]; do sleep 0.05; done
{body}
echo "$x" > y.txt
"""


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.03)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Rig:
    """A study of y = x in a folder. As a context manager it ends every process that it has left."""

    def __init__(self, root, *, runs=6, body="", model="", rest="", x="range = [0, 1]"):
        self.root, self.out, self.file, self.drivers = root, root / "out", root / "study.toml", []
        self.keys = {"runs": runs, "model": model, "rest": rest, "x": x, "command": '["./solve", "deck.inp"]'}
        root.mkdir(parents=True, exist_ok=True)
        (root / "solve").write_text(SOLVE.format(root=root, body=body))
        (root / "deck.inp").write_text("{{x}}\n")
        self.change()

    def change(self, **keys):
        self.keys |= keys
        self.file.write_text(
            """report = []
            [parameters.x]
            {x}
            [design]
            method = "lhs"
            runs = {runs}
            [model]
            method = "solver"
            command = {command}
            templates = ["deck.inp"]
            {model}
            [outputs.y]
            method = "number"
            file = "y.txt"
            {rest}
            """.format(**self.keys)
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for driver in self.drivers:
            driver.kill()
            driver.join()
        self.kill_solvers()

    def kill_solvers(self, *, runners_only=False):
        """As a power cut would: all processes that work in this study's run folders, the parents first."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, FileNotFoundError):
                if Path(process.cwd()).is_relative_to(self.out) and not process.name().startswith("slurm"):
                    found.append((not process.name().startswith("python"), process))
        for is_solver, process in sorted(found, key=lambda item: item[0]):
            with contextlib.suppress(psutil.Error):
                if not (runners_only and is_solver):
                    process.kill()
        wait_for(lambda: all(is_gone(p.pid) for is_solver, p in found if not (runners_only and is_solver)))

    def run(self, **options):
        return crashuq.Study.from_file(self.file).run(**options)

    def check(self):
        return crashuq.Study.from_file(self.file).check()

    def start(self, *, fault=None, at=0):
        """A driver in a process of its own, which meets `fault` ("kill" or "full") at its `at`-th write."""
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        self.drivers.append(context.Process(target=_drive, args=(self.file, dict(os.environ), fault, at)))
        self.drivers[-1].start()
        return self.drivers[-1]

    def as_the_first_release(self):
        """Take out of the records all that release 0.1.0 did not write."""
        later = {"essence", "latest_parts", "after_parts", "same_model", "side_files", "created", "is_retry"}
        for name in ("deck.json", "job.json"):
            for path in (self.out / "runs").rglob(name):
                path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k not in later}))
        for name in ("solved.json", "after.json"):
            for path in (self.out / "runs").rglob(name):
                path.unlink()

    def hold(self, x=None):
        (self.root / (f"hold-{x}" if x else "hold")).touch()

    def release(self, x=None):
        (self.root / (f"hold-{x}" if x else "hold")).unlink()

    @property
    def starts(self):
        """The input of each start of the solver."""
        return (self.root / "starts").read_text().split() if (self.root / "starts").exists() else []

    def status(self):
        from crashuq._study.status import current_status

        return current_status(self.out)[2] if (self.out / "manifest.json").exists() else []

    def count(self, status):
        return sum(run.status == status for run in self.status())

    def table(self):
        with (self.out / "runs.csv").open() as stream:
            return list(csv.DictReader(stream))

    def assert_complete(self, *, once=True):
        """Every run is good and has its own, whole result."""
        rows = self.table()
        assert len(rows) == self.keys["runs"]
        assert all(row["status"] == "ok" and float(row["y"]) == float(row["x"]) for row in rows), rows
        if once:
            assert sorted(map(float, self.starts)) == sorted(float(row["x"]) for row in rows)


def exit_code(driver):
    driver.join(PATIENCE_S)
    return driver.exitcode


def kill(driver):
    driver.kill()
    assert exit_code(driver) == -signal.SIGKILL


def _drive(file, environment, fault, at):
    from crashuq._cli.main import main

    def count_writes(event, arguments):
        nonlocal at
        creates = event in ("os.mkdir", "os.link") or (event == "open" and arguments[2] & os.O_CREAT)
        if (creates or event in ("os.rename", "subprocess.Popen")) and "__pycache__" not in str(arguments[0]):
            at -= 1
            if at <= 0 and fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if at <= 0 and creates:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = sys.stderr = (file.parent / "driver.log").open("a", buffering=1)
    if fault:
        sys.addaudithook(count_writes)
    main(["run", str(file)])


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [item.getsockname()[1] for item in sockets]


@contextlib.contextmanager
def daemon(words, log, **options):
    with log.open("ab") as stream:
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream, **options)
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.kill()
        process.wait()


SLURM_CONF = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/c.pid
SlurmdPidFile={folder}/d.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=p Nodes=ALL Default=YES State=UP
"""


@contextlib.contextmanager
def one_node_slurm(folder):
    """Slurm without accounting, on the loopback address and ports of its own. Yields its configuration file."""
    need_program("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel", "sinfo")
    conf, key, log = folder / "slurm.conf", folder / "key", folder / "log"
    host, user = socket.gethostname().split(".")[0], psutil.Process().username()
    conf.write_text(SLURM_CONF.format(folder=folder, ports=free_ports(2), host=host, user=user))
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    environment = os.environ | {"SLURM_CONF": str(conf)}

    def ask(*words):
        return subprocess.run(words, env=environment, capture_output=True, text=True).stdout.strip()

    files = {"key-file": "key", "socket": "munge.sock", "pid-file": "m.pid", "log-file": "m.log", "seed-file": "seed"}
    with contextlib.ExitStack() as stack:
        stack.enter_context(daemon(["munged", "-F", "-f", *(f"--{k}={folder / v}" for k, v in files.items())], log))
        wait_for((folder / "munge.sock").exists, "munged")
        stack.enter_context(daemon(["slurmctld", "-D"], log, env=environment))
        wait_for(lambda: ask("sinfo", "--noheader"), "slurmctld")
        stack.enter_context(daemon(["slurmd", "-D", "-N", "localhost"], log, env=environment))
        wait_for(lambda: ask("sinfo", "--noheader", "--format=%T") == "idle", "the node")
        try:
            yield conf
        finally:
            if jobs := ask("squeue", "--noheader", "--format=%i").split():
                ask("scancel", *jobs)
                wait_for(lambda: not ask("squeue", "--noheader"), "the jobs to end")
