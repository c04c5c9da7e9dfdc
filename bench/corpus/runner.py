"""Runs commands with a time limit, and leaves none of their processes behind."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

from bench.process import Command, CommandError, Cost, failure, finish, has_ended, quote

POLL_SECONDS = 0.05
# How long a command has to tidy up once it is asked to end.
GRACE_SECONDS = 5
# As timeout(1) has it.
TIMEOUT_STATUS = 124

# Some suites test signals, which a background job inherits as ignored, and some crash on purpose.
CLEAN_START = ("env", "--default-signal", "prlimit", "--core=0")
# What an enclosing make or a user's shell may have set, and would change a build or an output.
NOT_INHERITED = (
    "MAKEFLAGS",
    "MAKELEVEL",
    "MFLAGS",
    "CPPFLAGS",
    "LDFLAGS",
    "RUSTFLAGS",
    "RUST_BACKTRACE",
)


class StoppedError(Exception):
    """The run was interrupted, so the command has no result."""


@dataclass(frozen=True)
class Runner:
    # Setting it, from any thread, ends every command.
    stopping: Event = field(default_factory=Event)

    def run(
        self, command: Command, log: Path, *, cwd: Path, env: Mapping[str, str], seconds: float
    ) -> Cost:
        """Runs a command that must succeed, and appends its output to `log`."""
        inherited = {name: it for name, it in os.environ.items() if name not in NOT_INHERITED}
        with log.open("ab", buffering=0) as output:
            output.write(f"$ {quote(command)}\n".encode())
            process = subprocess.Popen(
                [*CLEAN_START, *command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=cwd,
                env={**inherited, **env},
                # Not a session: Linux shares the cores among those, whatever their niceness.
                process_group=0,
            )
        try:
            in_time = wait(process, seconds, self.stopping)
        finally:
            cost = end_group(process)
        if self.stopping.is_set():
            raise StoppedError
        if not in_time:
            raise CommandError(failure(command, f"took over {seconds} s", log), TIMEOUT_STATUS)
        if status := process.returncode:
            raise CommandError(failure(command, f"ended with status {status}", log), status)
        return cost


def wait(process: subprocess.Popen[bytes], seconds: float, stopping: Event) -> bool:
    """Whether the process ended within that time, and before `stopping` was set."""
    deadline = time.monotonic() + seconds
    while not has_ended(process):
        if time.monotonic() > deadline or stopping.wait(POLL_SECONDS):
            return False
    return True


def end_group(leader: subprocess.Popen[bytes]) -> Cost:
    # The leader is reaped last, so that the group's number cannot pass to a stranger meanwhile.
    os.killpg(leader.pid, signal.SIGTERM)
    wait(leader, GRACE_SECONDS, Event())
    os.killpg(leader.pid, signal.SIGKILL)
    return finish(leader)
