"""A private Slurm cluster on this machine: a controller and two workers with one CPU each.

It has no authentication: while it runs, any local user can run commands as its owner.
"""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bench.process import BenchError, Command, start

ADAPTER = Path(__file__).resolve().parent.parent / "distributors/laneway-slurm"
WORKERS = ("one", "two")
# Only a broken cluster takes this long, however busy the machine is.
PATIENCE_SECONDS = 60

CONFIGURATION = """\
ClusterName=laneway
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={port}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
# Listen on the address of this machine's name, and not on every interface.
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
{nodes}
PartitionName=all Nodes=ALL Default=YES
"""


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.05)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


class Cluster:
    """Slurm's commands reach this cluster when their environment includes `env`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.env = {"SLURM_CONF": str(folder / "slurm.conf")}
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}

    def ask(self, *command: str) -> str:
        return subprocess.check_output(command, env=os.environ | self.env, text=True)

    def start(self) -> None:
        port, *ports = free_ports(1 + len(WORKERS))
        nodes = "\n".join(
            f"NodeName={name} NodeHostname=localhost NodeAddr=127.0.0.1 Port={number} CPUs=1"
            for name, number in zip(WORKERS, ports, strict=True)
        )
        Path(self.env["SLURM_CONF"]).write_text(
            CONFIGURATION.format(port=port, user=getpass.getuser(), folder=self.folder, nodes=nodes)
        )
        self.start_daemon("controller", "slurmctld", ["-D"])
        self.start_workers()

    def start_daemon(self, name: str, program: str, arguments: Command) -> None:
        # An ordinary user's PATH lacks /usr/sbin.
        path = shutil.which(program) or shutil.which(program, path="/usr/sbin")
        if not path:
            raise BenchError(f"{program} is missing; `scripts/install test` installs it")
        with (self.folder / f"{name}.log").open("ab") as log:
            self.daemons[name] = start(
                [path, *arguments], log, stderr=log, cwd=self.folder, env=self.env
            )

    def start_workers(self) -> None:
        """Starts those that are not running, and waits until all are idle."""
        for name in WORKERS:
            if name not in self.daemons:
                (self.folder / name).mkdir(exist_ok=True)
                self.start_daemon(name, "slurmd", ["-D", "-N", name])
        wait_until(self.is_idle, "idle Slurm workers")

    def is_idle(self) -> bool:
        for name, daemon in self.daemons.items():
            if daemon.poll() is not None:
                log = (self.folder / f"{name}.log").read_text(errors="replace")
                raise BenchError(f"the Slurm daemon `{name}` ended:\n{log}")
        states = self.ask("sinfo", "--noheader", "--Node", "--format=%T").split()
        return states == ["idle"] * len(WORKERS)

    def lose_worker(self, name: str) -> None:
        """Kills a worker and its jobs, and spares the controller its wait for a timeout."""
        self.kill(name)
        self.ask("scontrol", "update", f"NodeName={name}", "State=DOWN", "Reason=lost")

    def kill(self, name: str) -> None:
        daemon = self.daemons.pop(name)
        daemon.kill()
        daemon.wait()
        for pid in self.steps_of(name):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def steps_of(self, name: str) -> list[int]:
        """The processes of a worker's jobs, parents first.

        A step detaches from slurmd, but listens on a socket in the worker's folder.
        """
        pids = []
        for path in (self.folder / name).glob(f"{name}_*"):
            with socket.socket(socket.AF_UNIX) as step, suppress(OSError):
                step.connect(str(path))
                credentials = step.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                pids += family(memoryview(credentials).cast("i")[0])
        return pids


def family(pid: int) -> list[int]:
    """A process and its descendants."""
    pids = [pid]
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(path.read_bytes().rpartition(b")")[2].split()[1]) == pid:
                pids += family(int(path.parent.name))
    return pids


@contextmanager
def cluster() -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        running = Cluster(Path(folder))
        try:
            running.start()
            yield running
        finally:
            for name in list(running.daemons):
                running.kill(name)
