import os
import tempfile
import unittest
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from unittest import mock


class WithCache(unittest.TestCase):
    """Each test has an empty cache folder, whose name needs quoting."""

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="bench's cache ")))
        self.enterContext(mock.patch.dict(os.environ, LANEWAY_BENCH_CACHE=str(self.folder)))
        self.enterContext(redirect_stderr(StringIO()))

    def script(self, name, body):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        return path
