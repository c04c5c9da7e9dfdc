import subprocess
import tempfile
import unittest
from pathlib import Path

from bench.soak import features

SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
INPUT = "1982580382711899004507906590005303402001057195990830500743023609"


class GeneratorsTest(unittest.TestCase):
    def test_features_programs_have_no_undefined_behaviour(self):
        # These increment what a pointer points to, which is easily written as moving the pointer.
        for seed in (91, 245, 387):
            with self.subTest(seed=seed), tempfile.TemporaryDirectory() as folder:
                _, *sources = features.write(seed, Path(folder))
                subprocess.run(["clang++-22", "-w", *SANITIZERS, *sources], cwd=folder, check=True)
                ran = subprocess.run(["./a.out", INPUT], cwd=folder, capture_output=True, text=True)
                self.assertEqual((ran.returncode, ran.stderr), (0, ""))
