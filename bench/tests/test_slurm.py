import json
import os
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

from bench import cache, slurm


def job(script, inputs=(), outputs=("out",)):
    return {"args": [script], "inputs": inputs, "outputs": outputs}


class SlurmTest(unittest.TestCase):
    """A command that `start` runs finds the cluster, and `laneway-slurm` on its PATH."""

    @classmethod
    def setUpClass(cls):
        cls.cluster = cls.enterClassContext(slurm.cluster())

    def setUp(self):
        root = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="slurm's test ")))
        self.folder, self.scratch, self.signs = root / "work", root / "scratch", root / "signs"
        for folder in (self.folder, self.scratch, self.signs):
            folder.mkdir()
        self.env = {
            **os.environ,
            **self.cluster.env,
            "PATH": f"{slurm.ADAPTER.parent}:{os.environ['PATH']}",
            "TMPDIR": str(self.scratch),
            # Jobs and tests wait for each other through files here.
            "SIGNS": str(self.signs),
        }

    def start(self, *command):
        process = subprocess.Popen(
            command,
            cwd=self.folder,
            env=self.env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.enterContext(process)
        self.addCleanup(process.terminate)
        return process

    def finish(self, process, status=0):
        _, errors = process.communicate(timeout=slurm.PATIENCE_SECONDS)
        self.assertEqual(process.returncode, status, errors)
        return errors

    def distribute(self, jobs, *options, inputs=()):
        common = {"linker_output": "program", "args": ["sh", "-ec"], "inputs": inputs}
        (self.folder / "jobs.json").write_text(json.dumps({"common": common, "jobs": jobs}))
        return self.start("laneway-slurm", *options, "jobs.json")

    def await_sign(self, pattern):
        slurm.wait_until(lambda: any(self.signs.glob(pattern)), f"a job to write {pattern}")
        return next(self.signs.glob(pattern)).name

    def read(self, name):
        return (self.folder / name).read_text()

    def test_jobs_run_on_both_workers_and_see_only_their_inputs(self):
        contents = random.Random(0).randbytes(300_000) + bytes(5000)
        (self.folder / "it's shared").write_bytes(contents)
        script = """
            touch "$SIGNS/$SLURMD_NODENAME"
            until [ -e "$SIGNS/one" ] && [ -e "$SIGNS/two" ]; do sleep 0.05; done
            seen=$(find . -type f | sort); echo "$seen" >out/N.seen; cp it* out/N.copy
        """
        jobs = []
        for n in map(str, range(12)):
            (self.folder / n).touch()
            jobs.append(
                job(script.replace("/N.", f"/{n}."), [n], [f"out/{n}.seen", f"out/{n}.copy"])
            )
        self.assertEqual(self.finish(self.distribute(jobs, inputs=["it's shared"])), "")
        for n in range(12):
            self.assertEqual(self.read(f"out/{n}.seen"), f"./{n}\n./it's shared\n")
            self.assertEqual((self.folder / f"out/{n}.copy").read_bytes(), contents)
        self.assertEqual(list(self.scratch.iterdir()), [])

    def test_optimize_writes_the_same_bytes_through_the_cluster(self):
        def run(*command):
            self.finish(self.start(*command))

        run("laneway-cc", "-O2", cache.CHECKOUT / "tests/programs/interpreter.c", "-o", "prog")
        optimize = ["laneway", "optimize", "prog", "--train={} 1", "--no-measure", "--no-cache"]
        optimize += ["--shards=always", "--json=summary"]
        run(*optimize, "-o", "here")
        run(*optimize, "-o", "there", "--distributor=laneway-slurm")
        run("cmp", "here", "there")
        jobs = json.loads(self.read("summary"))["jobs"]
        self.assertIn("transform", jobs)
        self.assertEqual([kind for kind, it in jobs.items() if it["distributed"] < it["count"]], [])

    def test_a_lost_worker_costs_only_a_retry(self):
        script = """
            if [ -z "$(ls "$SIGNS")" ]; then touch "$SIGNS/$SLURMD_NODENAME"; sleep 600; fi
            printf $SLURMD_NODENAME >out
        """
        adapter = self.distribute([job(script)])
        lost = self.await_sign("*")
        self.addCleanup(self.cluster.start_workers)
        self.cluster.lose_worker(lost)
        self.assertIn("trying out again", self.finish(adapter))
        self.assertEqual({lost, self.read("out")}, set(slurm.WORKERS))

    def test_a_job_that_is_always_killed_is_given_up(self):
        errors = self.finish(self.distribute([job('echo >>"$SIGNS/tries"; kill -9 $$')]), 1)
        self.assertIn("gave up on out after 3 tries: the command was killed by signal 9", errors)
        self.assertEqual((self.signs / "tries").read_text(), "\n" * 3)

    def test_a_failing_job_shows_its_errors_and_cancels_the_rest(self):
        jobs = [job("sleep 600", outputs=["slow"]), job("touch out; echo $((6 * 7)) >&2; exit 3")]
        errors = self.finish(self.distribute(jobs), 1)
        self.assertRegex(errors, r"^laneway-slurm: error: `sh .*` ended with status 3\n42\n$")
        self.assertFalse((self.folder / "out").exists())

    def test_a_job_must_write_its_outputs(self):
        self.assertIn("did not write out", self.finish(self.distribute([job("true")]), 1))

    def test_outputs_arrive_at_once_and_a_signal_cancels_the_rest(self):
        jobs = [job(f"printf done >{n}", outputs=[n]) for n in "ab"]
        jobs.append(job('touch "$SIGNS/asleep"; sleep 600'))
        adapter = self.distribute(jobs, "--jobs=1")
        self.await_sign("asleep")
        slurm.wait_until((self.folder / "b").exists, "the first output of a batch")
        adapter.terminate()
        self.assertEqual(self.finish(adapter, 143), "")
        slurm.wait_until(self.cluster.is_idle, "the job to be cancelled")
        self.assertEqual(list(self.scratch.iterdir()), [])

    def test_bad_input_gets_one_line(self):
        for jobs, message in [
            ([job("true", ["absent"])], "the input absent is missing"),
            ([job("true", [__file__])], "is absolute"),
            ([{"args": "true"}], '"args" must be a list of strings'),
        ]:
            with self.subTest(message):
                errors = self.finish(self.distribute(jobs), 1)
                self.assertRegex(errors, rf"^laneway-slurm: error: .*{message}.*\n$")

    def test_lld_links_through_the_cluster(self):
        (self.folder / "main.c").write_text("int twice(int); int main() { return twice(21); }")
        (self.folder / "twice.c").write_text("int twice(int x) { return 2 * x; }")
        clang = ["clang-22", "-O2", "-flto=thin"]
        self.finish(self.start(*clang, "-c", "main.c", "twice.c"))
        link = ["-fuse-ld=lld", f"-fthinlto-distributor={slurm.ADAPTER}", "-o", "program"]
        self.finish(self.start(*clang, *link, "main.o", "../work/twice.o"))
        self.finish(self.start("./program"), 42)
