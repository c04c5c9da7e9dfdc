"""The corpus's commands end when they should, and take their background jobs with them."""

import os
import select
from threading import Timer

from bench.corpus.runner import Runner, StoppedError
from bench.process import CommandError, shell
from bench.tests.support import WithCache

PATIENCE_SECONDS = 60


class RunnerTest(WithCache):
    def setUp(self):
        super().setUp()
        self.runner = Runner()

    def run_script(self, script, seconds=PATIENCE_SECONDS):
        self.runner.run(
            shell(script), self.folder / "log", cwd=self.folder, env={}, seconds=seconds
        )

    def test_a_hang_fails(self):
        with self.assertRaisesRegex(CommandError, "took over 0.1 s"):
            self.run_script("sleep 600", seconds=0.1)

    def test_an_interrupted_command_has_no_verdict(self):
        Timer(0.1, self.runner.stopping.set).start()
        with self.assertRaises(StoppedError):
            self.run_script("sleep 600")

    def test_a_server_that_ignores_requests_to_end_is_killed(self):
        os.mkfifo(self.folder / "pipe")
        pipe = os.open(self.folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, pipe)
        self.run_script("exec > pipe; trap '' TERM; sleep 600 &")
        # The pipe reaches its end once no process holds it open.
        self.assertTrue(select.select([pipe], [], [], PATIENCE_SECONDS)[0])
