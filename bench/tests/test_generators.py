import subprocess
import tempfile
import unittest
from pathlib import Path

from bench.soak import GENERATORS, csmith

COMPILERS = {"laneway-cc": "clang-22", "laneway-cxx": "clang++-22"}
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
INPUTS = ("1982580382711899004507906590005303402001057195990830500743023609", "00000000")
SEEDS = {
    "csmith": (5,),
    # The first two increment what a pointer points to, which is easily written as moving the
    # pointer. The last calls the helpers.
    "features": (91, 245, 387),
    "texts": (1,),
    "variables": (1, 2),
}


class GeneratorsTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def output(self, *command):
        ran = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=60)
        self.assertEqual((ran.returncode, ran.stderr), (0, ""))
        return ran.stdout

    def test_programs_depend_on_their_input_and_have_no_undefined_behaviour(self):
        for name, write in GENERATORS.items():
            for seed in SEEDS[name]:
                with self.subTest(generator=name, seed=seed):
                    compiler, *sources = write(seed, self.folder)
                    self.output(COMPILERS[compiler], "-w", *SANITIZERS, *sources)
                    self.assertNotEqual(*(self.output("./a.out", digits) for digits in INPUTS))

    def test_a_tiny_csmith_program_is_drawn_again(self):
        csmith.write(5, self.folder)
        self.assertGreater((self.folder / "log").read_text().count("$ csmith"), 1)
        self.assertIn("!= flip0)", (self.folder / csmith.SOURCE).read_text())
