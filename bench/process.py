"""Running commands, and what they cost."""

import functools
import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

Command = Sequence[str | Path]

# Enough of a failed command's output to show a compiler's error.
LOG_TAIL_LINES = 20


class BenchError(Exception):
    """A failure whose message is all that the user needs to see."""


class CommandError(BenchError):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Cost:
    """The CPU time of a command and its descendants, and the memory of the largest of them."""

    cpu_seconds: float = 0.0
    peak_bytes: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.cpu_seconds + other.cpu_seconds, max(self.peak_bytes, other.peak_bytes))


def announce(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def limit_cores(jobs: int) -> None:
    """For each of the programs' build systems."""
    os.environ |= {"MAKEFLAGS": f"-j{jobs}", "CARGO_BUILD_JOBS": str(jobs)}


def shell(script: str) -> Command:
    return ["sh", "-ec", script]


def quote(command: Command) -> str:
    return shlex.join(map(str, command))


def start(
    command: Command,
    stdout: IO[bytes] | int,
    *,
    stderr: IO[bytes] | None = None,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            cwd=cwd,
            env={**os.environ, **(env or {})},
        )
    except FileNotFoundError as error:
        raise BenchError(
            f"{error.filename} is missing; `make setup-bench` installs what benchmarks need"
        ) from None


def has_ended(process: subprocess.Popen[bytes]) -> bool:
    """Unlike `poll`, this leaves the process for `finish`."""
    return os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None


def finish(process: subprocess.Popen[bytes]) -> Cost:
    """Waits for `process` and sets its return code."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def run(
    command: Command, log: Path, *, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Cost:
    """Runs a command that must succeed, and appends its output to `log`."""
    with log.open("ab", buffering=0) as output:
        output.write(f"$ {quote(command)}\n".encode())
        process = start(command, output, stderr=output, cwd=cwd, env=env)
        cost = finish(process)
    if process.returncode != 0:
        ending = f"ended with status {process.returncode}"
        raise CommandError(failure(command, ending, log), process.returncode)
    return cost


def failure(command: Command, ending: str, log: Path) -> str:
    tail = "\n".join(log.read_text(errors="replace").splitlines()[-LOG_TAIL_LINES:])
    return f"`{quote(command)}` {ending}; the end of {log}:\n{tail}"


def output_of(command: Command, *, cwd: Path | None = None) -> bytes:
    """The standard output of a command that must succeed."""
    process = start(command, subprocess.PIPE, cwd=cwd)
    output, _ = process.communicate()
    if process.returncode != 0:
        raise BenchError(f"`{quote(command)}` ended with status {process.returncode}")
    return output


@functools.cache
def version_of(tool: str) -> str:
    return output_of([tool, "--version"]).decode().splitlines()[0]
