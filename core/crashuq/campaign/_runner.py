"""Runs one prepared folder, on whichever machine: claims it, starts its commands, and records their end.

A copy of this file lies beside the run folders, so it needs nothing but the standard library of Python 3.8.
"""

from __future__ import annotations

import errno
import json
import os
import select
import shutil
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager, suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

RECORDS = ".crashuq"
JOB = "job.json"
STARTED = "started.json"
ENDED = "ended.json"
STOP = "stop"
# Written when the solver has exited with 0 and a step after it begins.
SOLVED = "solved.json"
# What the latest step after the solver has done to the folder.
AFTER = "after.json"
# Says that a later attempt has repeated the step after the solver in this folder.
REPEATED = "repeated.json"
# In the folder of such an attempt: the step's new files, and what the earlier step had written.
NEW_FILES = "crashuq-after"
REPLACED = "replaced"
# The environment variable by which the processes of a job are found.
MARK = "CRASHUQ_JOB"
# Where the output and the errors of each stage go.
LOGS = {
    "before": ("before.log", "before.log"),
    "solver": ("stdout.txt", "stderr.txt"),
    "after": ("after.log", "after.log"),
}
# The field of `process_state` that tells a process from a later one with the same id.
START_TIME = slice(19, 20)

# How often the record "started" is touched.
HEARTBEAT_S = 5
# How long a process has between SIGTERM and SIGKILL.
GRACE_S = 5
# How long processes are waited for that a command has left in the background.
STRAGGLERS_S = 10
# A disk with less free space than this counts as full.
_FULL_BYTES = 2**16
# The solver's files up to this size, and this sum, are copied in case the step after it changes or removes them.
_COPIED_FILE_BYTES = 2**23
_COPIED_BYTES = 2**25
_NOT_SAVED = (errno.ENOSPC, errno.EDQUOT, errno.EIO)


def _read(path: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            return stream.read()
    except OSError:
        return b""


def process_state(pid: int | str) -> list[str]:
    """The fields of /proc/PID/stat from the state on; none if the process is gone or there is no /proc."""
    fields = _read(f"/proc/{pid}/stat").rpartition(b")")[2].decode().split()
    return [] if fields[:1] in (["Z"], ["X"]) else fields


def this_process() -> dict[str, Any]:
    """What tells this process from every other. Process ids are comparable only within one `system`."""
    host = os.uname().nodename if hasattr(os, "uname") else os.environ.get("COMPUTERNAME", "")
    system = None
    with suppress(OSError):
        system = _read("/proc/sys/kernel/random/boot_id").decode().strip() + os.readlink("/proc/self/ns/pid")
    return {"host": host, "system": system, "pid": os.getpid(), "since": process_state("self")[START_TIME]}


def sync(path: str) -> None:
    """Wait until a file or folder is on the disk. Some file systems cannot tell."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in _NOT_SAVED:
            raise


def sync_tree(folder: str) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                sync_tree(entry.path)
            elif entry.is_file(follow_symlinks=False):
                sync(entry.path)
    sync(folder)


def _write(path: str, mode: str, record: dict[str, Any], durable: bool) -> None:
    with open(path, mode) as stream:
        stream.write(json.dumps(record) + "\n")
        stream.truncate()
        if durable:
            os.fsync(stream.fileno())


def _publish(draft: str, path: str, record: dict[str, Any], durable: bool) -> bool:
    """Give a draft its final name, unless that exists. True if this call has done so."""
    try:
        try:
            os.link(draft, path)
        except FileExistsError:
            return os.stat(draft).st_nlink > 1  # over NFS, a link that was made may still report this
        except OSError:  # a file system without links
            _write(path, "x", record, durable)
    except FileExistsError:
        return False
    return True


@contextmanager
def _draft(path: str, record: dict[str, Any], durable: bool) -> Iterator[str]:
    draft = f"{path}.{os.urandom(6).hex()}.partial"
    try:
        _write(draft, "x", record, durable)
        yield draft
    finally:
        with suppress(OSError):
            os.unlink(draft)


def create_once(path: str, record: dict[str, Any], durable: bool = True) -> bool:
    """Write a whole record unless one exists. Of all processes on all machines, one succeeds."""
    with _draft(path, record, durable) as draft:
        is_first = _publish(draft, path, record, durable)
    if is_first and durable:
        sync(os.path.dirname(path))
    return is_first


def _descendants() -> list[int]:
    """The children of this process, their children, and so on; from `ps` where there is no /proc."""
    if process_state("self"):
        states = ((int(pid), process_state(pid)) for pid in os.listdir("/proc") if pid.isdigit())
        parents = {pid: int(state[1]) for pid, state in states if state}
    else:
        with os.popen("exec ps -A -o pid= -o ppid= -o comm=") as listing:
            rows = [line.split() for line in listing]
        parents = {int(row[0]): int(row[1]) for row in rows if row[-1] != "ps"}
    found = [os.getpid()]
    for parent in found:
        found.extend(pid for pid in parents if parents[pid] == parent)
    return found[1:]


def _adopt_orphans() -> None:
    """On Linux, a process whose parent ends becomes our child, so that none escapes the time limit."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER


def _has_changed(path: str, known: dict[str, Any]) -> bool:
    try:
        if os.stat(path).st_mtime_ns == known["modified"]:
            return False
        import hashlib

        digest = hashlib.sha256()
        with open(path, "rb") as stream:
            for block in iter(lambda: stream.read(2**20), b""):
                digest.update(block)
        return digest.hexdigest() != known["sha256"]
    except OSError:
        return True


def _wake_on_signals() -> int:
    """A descriptor that becomes readable when a signal arrives or a child ends."""
    wakeup, sender = os.pipe()
    os.set_blocking(sender, False)
    signal.set_wakeup_fd(sender)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    return wakeup


def _copy(source: str, target: str, follow_symlinks: bool = False) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    with suppress(FileNotFoundError):
        os.unlink(target)  # it may be a link to a file that all runs share
    shutil.copy2(source, target, follow_symlinks=follow_symlinks)


def _stamps(folder: str) -> dict[str, list[int]]:
    """For all in a folder but its records: the size and time of a file or link, and nothing for a folder."""
    stamps = {}
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name != RECORDS]
        for path in (os.path.join(parent, name) for name in folders + files):
            with suppress(FileNotFoundError):
                stat = os.lstat(path)
                is_folder = os.path.isdir(path) and not os.path.islink(path)
                stamps[os.path.relpath(path, folder)] = [] if is_folder else [stat.st_size, stat.st_mtime_ns]
    return stamps


class _Journal:
    """What the step after the solver does to a run's folder, so that a mended step can start from the same files.

    Its record holds the folder's `stamps` while the step runs. Then it holds what the step has `made`, what it has
    `changed` or removed, and those of the latter that are `lost`, as they were too large to be copied.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.path = os.path.join(folder, RECORDS, AFTER)
        self.copies = os.path.join(folder, RECORDS, "originals")

    def store(self, record: dict[str, Any]) -> None:
        with _draft(self.path, record, True) as draft:
            os.rename(draft, self.path)

    def copy_of(self, name: str) -> str:
        """A copy has a hash for its name, so that no step or reader that searches the folder takes it for a result."""
        import hashlib

        return os.path.join(self.copies, hashlib.sha256(os.fsencode(name)).hexdigest())

    def begin(self) -> None:
        shutil.rmtree(self.copies, ignore_errors=True)
        stamps = _stamps(self.folder)
        copied = 0
        for size, name in sorted((stamp[0], name) for name, stamp in stamps.items() if stamp):
            copied += size
            if size <= _COPIED_FILE_BYTES and copied <= _COPIED_BYTES:
                copy = self.copy_of(name)
                with suppress(OSError):  # such as a pipe
                    _copy(os.path.join(self.folder, name), copy + ".partial")
                    os.rename(copy + ".partial", copy)
        self.store({"stamps": stamps})

    def end(self) -> dict[str, Any]:
        """Note the step's changes unless that is done, drop the copies that are not needed, and return the record."""
        record = json.loads(_read(self.path) or "{}")
        if "stamps" not in record:
            return record
        before = record["stamps"]
        now = _stamps(self.folder)
        changed = [name for name, stamp in before.items() if stamp and now.get(name) != stamp]
        lost = [name for name in changed if not os.path.lexists(self.copy_of(name))]
        record = {"made": sorted(now.keys() - before.keys()), "changed": changed, "lost": lost}
        self.store(record)
        for name in before.keys() - set(changed):
            with suppress(OSError):
                os.unlink(self.copy_of(name))
        with suppress(OSError):
            os.rmdir(self.copies)
        return record

    def undo(self, aside: str) -> None:
        """Put the folder back as the solver left it. What the step wrote is moved `aside`."""
        record = self.end()
        if record.get("lost"):
            raise OSError(0, f"the earlier step has changed {record['lost'][0]}, of which there is no copy")
        for name in record.get("made", []) + record.get("changed", []):
            if os.path.lexists(os.path.join(self.folder, name)):
                os.makedirs(os.path.dirname(os.path.join(aside, name)), exist_ok=True)
                os.rename(os.path.join(self.folder, name), os.path.join(aside, name))
        for name in record.get("changed", []):
            _copy(self.copy_of(name), os.path.join(self.folder, name))
        self.store({})


class _Run:
    """The run of one folder. `end` becomes the record "ended", and `codes` are the exit codes by process id.

    `results` is where the solver's files lie: another attempt's folder if this one only repeats the step after it.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.records = os.path.join(folder, RECORDS)
        self.job = json.loads(_read(self.record(JOB)) or "{}")
        self.results = os.path.normpath(os.path.join(folder, self.job.get("solved_in", ".")))
        self.journal = _Journal(self.results)
        self.end: dict[str, Any] = {"end": "exited", "code": 0}
        self.codes: dict[int, int] = {}
        self.stopped_by = 0
        self.start = time.monotonic()
        self.wakeup = _wake_on_signals()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda number, _: setattr(self, "stopped_by", number))
        for number in (signal.SIGUSR1, signal.SIGUSR2):  # queues send these as warnings to the solver
            signal.signal(number, lambda *_: None)

    def record(self, name: str) -> str:
        return os.path.join(self.records, name)

    def run(self, acquire: Callable[[], object] = lambda: True, release: Callable[[], object] = lambda: None) -> bool:
        """Claim the folder and run it. False if another process has claimed it.

        A worker is busy from `acquire` to `release`, so all that can is done before or after.
        """
        if not self.job or os.path.exists(self.record(STARTED)):
            return False
        _adopt_orphans()
        claim = this_process()
        # This file reserves the space for the record "ended", in case the disk fills up.
        room = {"room for the last record": " " * 2000}
        with _draft(self.record("reserve"), room, False) as reserve, _draft(self.record(STARTED), claim, True) as draft:
            threading.Thread(target=self.beat, args=(draft,), daemon=True).start()
            if not acquire() or self.stopped_by or not _publish(draft, self.record(STARTED), claim, True):
                return False
            self.start = time.monotonic()
            self.run_commands()
            release()
            self.finish(reserve)
        return True

    def beat(self, draft: str) -> None:
        """Show other machines that the run is alive, and hear their request to stop."""
        while True:
            time.sleep(HEARTBEAT_S)
            with suppress(OSError):
                os.utime(draft)  # so that the claim is fresh when it appears
                os.utime(self.record(STARTED))
                if STOP in os.listdir(self.records):
                    os.kill(os.getpid(), signal.SIGINT)

    def run_commands(self) -> None:
        work = os.path.normpath(os.path.join(self.results, self.job["work"]))
        os.environ.update({MARK: self.job["name"], "PWD": work})
        try:
            if "solved_in" in self.job:
                self.prepare_repeat(work)
            for stage, words in self.job["commands"]:
                is_new_stage = stage != self.end.get("stage")
                self.end.update(stage=stage, program=os.path.basename(words[0]))
                os.chdir(work)
                if stage != "after":
                    self.check_shared_files()
                elif is_new_stage:
                    self.note_solved()
                self.run_command(words, *LOGS[stage])
                if not self.is_well:
                    break
        except OSError as error:
            self.note_error(error)
        if not self.is_well:
            self.end_all_processes()
        self.end["seconds"] = round(time.monotonic() - self.start, 3)

    @property
    def is_well(self) -> bool:
        return self.end["end"] == "exited" and not self.end["code"] and not self.stopped_by

    def check_shared_files(self) -> None:
        for path, known in self.job["guarded"].items():
            if _has_changed(path, known):
                raise OSError(0, f"{path} has changed since the deck was written")

    def note_solved(self) -> None:
        """From here on, no fault costs the solver's run."""
        self.journal.begin()
        sync_tree(self.folder)
        create_once(self.record(SOLVED), {"after_parts": self.job.get("after_parts")})

    def prepare_repeat(self, work: str) -> None:
        """Undo the earlier step after the solver, and bring in the files of the new one."""
        self.end.update(stage="after", program="crashuq")
        create_once(os.path.join(self.results, RECORDS, REPEATED), {})
        self.journal.undo(os.path.join(self.folder, REPLACED))
        new_files = os.path.join(self.folder, NEW_FILES)
        for name, stamp in _stamps(new_files).items():
            if stamp:
                _copy(os.path.join(new_files, name), os.path.join(work, name), follow_symlinks=True)
        self.journal.begin()

    def note_error(self, error: OSError) -> None:
        self.end.update(end="error", message=error.strerror)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            self.end["disk_full"] = True

    def run_command(self, words: list[str], output: str, errors: str) -> None:
        """Start a command, and return when it and its children have ended, its time is up, or a signal has come."""
        with open(os.devnull) as nothing, open(output, "ab") as out, open(errors, "ab") as err:
            streams = [(os.POSIX_SPAWN_DUP2, file.fileno(), number) for number, file in enumerate((nothing, out, err))]
            default = (signal.SIGPIPE, signal.SIGXFSZ)
            pid = os.posix_spawnp(words[0], words, os.environ, file_actions=streams, setsigdef=default)
        with suppress(OSError):
            sync(self.records)
        deadline = self.start + (self.job["timeout_s"] or float("inf"))
        patience = float("inf")
        while True:
            has_children = self.reap()
            self.watch_disk()
            if pid in self.codes:  # what it left in the background may still write results
                self.end.update(code=self.codes[pid], left_running=has_children)
                patience = min(patience, time.monotonic() + STRAGGLERS_S)
                if not has_children or self.codes[pid] or time.monotonic() > patience:
                    return
            elif time.monotonic() > deadline:
                self.end["end"] = "timeout"
                return
            if self.stopped_by:
                return
            self.pause(1 if pid in self.codes else min(1, max(0, deadline - time.monotonic())))

    def pause(self, seconds: float) -> None:
        if select.select([self.wakeup], [], [], seconds)[0]:
            os.read(self.wakeup, 4096)

    def reap(self) -> bool:
        """Note the children that have ended, and say whether any is left."""
        with suppress(ChildProcessError):
            while True:
                pid, status = os.waitpid(-1, os.WNOHANG)
                if not pid:
                    return True
                self.codes[pid] = -os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)
        return False

    def watch_disk(self) -> None:
        with suppress(OSError):
            disk = os.statvfs(self.folder)
            if disk.f_blocks and (disk.f_bavail if os.geteuid() else disk.f_bfree) * disk.f_frsize < _FULL_BYTES:
                self.end["disk_full"] = True

    def end_all_processes(self) -> None:
        """Send SIGTERM to each descendant once, and SIGKILL to those that outlive `GRACE_S`."""
        start = time.monotonic()
        asked = set()
        while self.reap() and time.monotonic() < start + 4 * GRACE_S:
            is_late = time.monotonic() > start + GRACE_S
            for pid in _descendants():
                if is_late or pid not in asked:
                    asked.add(pid)
                    with suppress(OSError):
                        os.kill(pid, signal.SIGKILL if is_late else signal.SIGTERM)
            self.pause(0.1)

    def finish(self, reserve: str) -> None:
        """Record the end once the results are on the disk."""
        # A shutdown or a queue signals one process after the other, and the solver may hear of it before we do.
        was_killed = -self.end["code"] in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
        time.sleep(1 if was_killed and not self.stopped_by else 0.02)
        if self.stopped_by and self.end["end"] != "timeout":
            self.end.update(end="stopped", signal=signal.Signals(self.stopped_by).name)
        try:
            self.journal.end()
            sync_tree(self.results)
        except OSError as error:
            if error.errno in _NOT_SAVED:
                self.note_error(error)
        with suppress(OSError):
            create_once(self.record(ENDED), self.end)
            return
        self.end["disk_full"] = True
        while os.path.exists(reserve):
            with suppress(OSError):
                _write(reserve, "r+", self.end, durable=True)
                os.rename(reserve, self.record(ENDED))
                return
            time.sleep(1)


def serve(workers: int) -> None:
    """Run folders from standard input, each in a session of its own, which outlives this process and its caller."""
    with suppress(ImportError):
        import ctypes  # noqa: F401  (once, and not in every child)
    wakeup = _wake_on_signals()
    unread = b""
    children: dict[int, bytes] = {}
    # A child waits for a byte on its line, and closes the line when its commands have ended.
    ready: list[socket.socket] = []
    busy: list[socket.socket] = []
    while True:
        while ready and len(busy) < workers:
            busy.append(ready.pop(0))
            with suppress(OSError):
                busy[-1].send(b"!")
        if b"\n" in unread:
            folder, _, unread = unread.partition(b"\n")
            line, its_line = socket.socketpair()
            ready.append(line)
            pid = os.fork()
            if not pid:
                _serve_one(json.loads(folder), its_line, [*ready, *busy])
            its_line.close()
            children[pid] = folder
            continue
        readable = select.select([0, wakeup, *(line.fileno() for line in busy)], [], [])[0]
        for line in [line for line in busy if line.fileno() in readable]:
            busy.remove(line)
            line.close()
        if 0 in readable:
            if not (data := os.read(0, 2**16)):
                return
            unread += data
        if wakeup in readable:
            os.read(wakeup, 4096)
            for pid in [pid for pid in children if os.waitpid(pid, os.WNOHANG)[0]]:
                os.write(1, children.pop(pid) + b"\n")


def _serve_one(folder: str, line: socket.socket, others: list[socket.socket]) -> None:
    try:
        os.setsid()
        for other in others:
            other.close()
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in range(3):
            os.dup2(nothing, descriptor)
        _Run(folder).run(lambda: line.recv(1), line.close)
    finally:
        os._exit(0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        with suppress(BrokenPipeError):
            serve(int(sys.argv[2]))
    elif not _Run(os.getcwd()).run():
        print(
            "This folder was started before, withdrawn, or has lost its job.json. See `crashuq status`.",
            file=sys.stderr,
        )
