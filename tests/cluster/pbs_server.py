"""A stand-in for OpenPBS 23.06, which no distribution packages. It runs jobs on this machine.

As the real server does, it gives ids such as `1.server`, refuses what that refuses, starts jobs in
the home folder with a bare environment and a $TMPDIR that it deletes afterwards, follows SIGTERM
with SIGKILL after `kill_delay`, forgets ended jobs unless `history` is on, wraps long values, and
accepts a job that can never run. `afterany` is released by the deletion of a running job too, but
not by that of a queued one. A running job's comment says who has deleted it.
"""

import contextlib
import getpass
import json
import os
import re
import shutil
import signal
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import psutil

OUTAGE = "Connection refused\ncannot connect to server server (errno=15010)"
CLIENT = """#!{python} -SI
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as link:
    link.connect({socket!r})
    request = [os.path.basename(sys.argv[0]), sys.argv[1:], "PBS_JOBID" in os.environ]
    link.sendall(json.dumps(request).encode() + b"\\n")
    code, out, error = json.load(link.makefile())
sys.stdout.write(out)
sys.stderr.write(error)
sys.exit(code)
"""


class Refusal(Exception):
    """The exit code and the message."""


@dataclass
class Job:
    id: str
    name: str
    script: str = ""
    resources: str = ""
    after: str | None = None
    owner: str = field(default_factory=getpass.getuser)
    state: str = "Q"
    comment: str = ""
    process: subprocess.Popen | None = None
    started: float = 0.0
    kill_at: float | None = None
    is_deleted: bool = False
    has_run: bool = False
    kill_status: int | None = None

    @property
    def walltime(self):
        found = re.search(r"walltime=([\d:]+)", self.resources)
        parts = reversed(found[1].split(":")) if found else ["3600"]
        return sum(int(part) * 60**power for power, part in enumerate(parts))

    @property
    def is_driver(self):
        return "driver" in self.name

    def signal(self, number):
        """PBS signals the whole session, which is the job's process group here."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


class PbsServer:
    """Jobs start while `starts(job)` holds. `failures[command]` lists its next calls' failures."""

    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "bin"
        self.jobs, self.calls, self.failures = {}, [], defaultdict(list)
        self.starts, self.cores = lambda job: True, 16
        self.kill_delay, self.history, self.nodes_may_submit = 10, False, True
        self.suffix, self.environment = "server", {}
        self.lock = threading.RLock()

    def live(self, drivers=False, states="QHRSE"):
        with self.lock:
            return [j for j in self.jobs.values() if j.state in states and j.is_driver == drivers]

    def is_empty(self):
        with self.lock:
            return all(job.state == "F" for job in self.jobs.values())

    def add(self, name, **fields):
        with self.lock:
            id = f"{len(self.jobs) + 1}.{self.suffix}"
            self.jobs[id] = Job(id, name, **fields)
            return self.jobs[id]

    def answer(self, command, arguments, is_from_node):
        self.calls.append([command, *arguments])
        failure = self.failures[command].pop(0) if self.failures[command] else None
        try:
            if command == "qsub" and is_from_node and not self.nodes_may_submit:
                raise Refusal(175, "Bad UID for job execution")
            if failure not in (None, "lost answer"):
                raise Refusal(1, failure)
            with self.lock:
                answer = getattr(self, command)(*arguments)
            if failure == "lost answer":
                raise Refusal(1, "End of File")
            return answer
        except Refusal as refusal:
            return refusal.args[0], "", f"{command}: {refusal.args[1]}\n"

    def qsub(self, *arguments):
        script = Path(arguments[-1]).read_text()
        flags = [
            *re.findall(r"^#PBS (-\w) (.*)", script, re.M),
            *zip(arguments[:-1:2], arguments[1::2], strict=True),
        ]
        last, resources = dict(flags), " ".join(value for flag, value in flags if flag == "-l")
        if re.search(r"[\[\],\s]", last["-N"]):
            raise Refusal(2, "illegal -N value")
        if "select=" in resources and re.search(r"(^|[ ,])mem=", resources):
            raise Refusal(1, '"-lresource=" cannot be used with "select" or "place"')
        if re.search(r"walltime=\d+-", resources):
            raise Refusal(1, "Illegal attribute or resource value Resource_List.walltime")
        if last.get("-q", "workq") != "workq":
            raise Refusal(170, "Unknown queue")
        after = last["-W"].removeprefix("depend=afterany:") if "-W" in last else None
        if after and after not in self.jobs:
            raise Refusal(153, f"Unknown Job Id {after}")
        job = self.add(last["-N"], script=script, resources=resources, after=after)
        job.state = "H" if after else "Q"
        return 0, f"{job.id}\n", ""

    def qselect(self, _n, name, _u, owner):
        jobs = self.live() + self.live(drivers=True)
        return 0, "".join(f"{j.id}\n" for j in jobs if (j.name, j.owner) == (name, owner)), ""

    def qstat(self, flag, *ids):
        if "x" in flag and not self.history:
            raise Refusal(1, "PBS is not configured to maintain job history")
        jobs, code, errors = self._look_up(ids or self.jobs, ended_too="x" in flag)
        return code, "".join(map(describe, jobs)), errors

    def qdel(self, *ids, by=None):
        with self.lock:
            jobs, code, errors = self._look_up(ids)
            for job in jobs:
                job.is_deleted = True
                if job.state == "R":
                    job.comment += f" and terminated by {by or job.owner}@login"
                if job.process is None:
                    job.state = "F"
                else:
                    self._terminate(job)
        return code, "", errors

    def _look_up(self, ids, ended_too=False):
        """A bare number means a job of the default server."""
        jobs, code, errors = [], 0, ""
        for id in ids:
            job = self.jobs.get(id if "." in id else f"{id}.server")
            if job and (job.state != "F" or ended_too):
                jobs.append(job)
            elif job and self.history:
                code, errors = 35, f"{errors}{id} Job has finished, use -x or -H\n"
            else:
                code, errors = 153, f"{errors}Unknown Job Id {id}\n"
        return jobs, code, errors

    def _terminate(self, job):
        if job.kill_at is None:
            job.kill_at = time.monotonic() + self.kill_delay
            job.signal(signal.SIGTERM)

    def step(self):
        with self.lock:
            for job in self.jobs.values():
                if job.state == "H" and (before := self.jobs[job.after]).state == "F":
                    job.state = "Q" if before.has_run else "H"
                elif job.state == "Q" and job.script:
                    self._schedule(job)
                elif job.state == "R" and job.process:
                    self._watch(job)

    def _schedule(self, job):
        cores = int(re.search(r"(?:ncpus|ppn)=(\d+)", job.resources)[1])
        if cores > self.cores:
            job.comment = (
                "Can Never Run: Insufficient amount of resource: ncpus "
                f"(R: {cores} A: {self.cores} T: {self.cores})"
            )
        elif not self.starts(job):
            job.comment = "Not Running: Insufficient amount of resource: ncpus"
        else:
            (temporary := self.folder / f"pbs.{job.id}").mkdir()
            (script := temporary / "script").write_text(job.script)
            path = f"{self.bin}{os.pathsep}{os.defpath}"  # ahead of any other qsub
            bare = {"PATH": path, "HOME": str(self.folder), "TMPDIR": str(temporary)}
            # The node is of this machine's kind, whose rounding these settings are part of.
            bare |= {name: x for name, x in os.environ.items() if name.startswith("OPENBLAS_")}
            job.process = subprocess.Popen(
                ["bash", script],
                cwd=self.folder,
                env=bare | {"PBS_JOBID": job.id} | self.environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
            job.state, job.started, job.comment = "R", time.monotonic(), "Job run on (node)"
            job.has_run = True

    def _watch(self, job):
        # Its group is ended before it is reaped, while no other process can have its number.
        if psutil.Process(job.process.pid).status() == psutil.STATUS_ZOMBIE:
            self._end(job)
        elif job.kill_at is not None and time.monotonic() > job.kill_at:
            job.signal(signal.SIGKILL)
        elif time.monotonic() > job.started + job.walltime + 2:
            job.kill_status = -29
            self._terminate(job)

    def _end(self, job):
        job.signal(signal.SIGKILL)
        job.process.wait()
        job.state = "F"
        shutil.rmtree(self.folder / f"pbs.{job.id}", ignore_errors=True)

    def end_all(self):
        with self.lock:
            for job in self.jobs.values():
                if job.process and job.state != "F":
                    self._end(job)


def describe(job):
    fields = {
        "Job_Name": job.name,
        "Job_Owner": f"{job.owner}@login",
        "job_state": job.state,
        "Resource_List.walltime": clock(job.walltime),
        "Variable_List": "PBS_O_HOME=/home/user,PBS_O_LANG=C.UTF-8," * 4,
    }
    if job.process:
        fields["resources_used.walltime"] = clock(time.monotonic() - job.started)
    if job.state == "F":
        fields["substate"] = 91 if job.is_deleted else 92
        if job.process or job.kill_status:
            fields["Exit_status"] = job.kill_status or job.process.returncode
    if job.comment:
        fields["comment"] = job.comment
    lines = (f"    {name} = {value}" for name, value in fields.items())
    wrapped = ("\n\t".join(re.findall(".{1,79}", line)) for line in lines)
    return "\n".join([f"Job Id: {job.id}", *wrapped, "", ""])


def clock(seconds):
    return time.strftime("%H:%M:%S", time.gmtime(seconds))


@contextlib.contextmanager
def pbs_server():
    """Put its `bin` on the PATH to use it."""
    with tempfile.TemporaryDirectory(prefix="pbs-") as folder:  # a socket's path must be short
        server, address, stop = PbsServer(Path(folder)), f"{folder}/socket", threading.Event()
        server.bin.mkdir()
        for command in "qsub", "qstat", "qdel", "qselect":
            (server.bin / command).write_text(CLIENT.format(python=sys.executable, socket=address))
            (server.bin / command).chmod(0o700)

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                with contextlib.suppress(OSError, ValueError):  # the caller has been killed
                    answer = server.answer(*json.loads(self.rfile.readline()))
                    self.wfile.write(json.dumps(answer).encode())

        def serve():
            while not stop.is_set():
                listener.handle_request()
                server.step()

        with socketserver.ThreadingUnixStreamServer(address, Handler) as listener:
            listener.daemon_threads, listener.timeout = True, 0.05
            thread = threading.Thread(target=serve, daemon=True)
            thread.start()
            try:
                yield server
            finally:
                stop.set()
                thread.join()
                server.end_all()
