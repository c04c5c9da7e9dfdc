#!/usr/bin/env python3
"""Usage: distributor.py [--lose MARK] JOBS.json"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

listing = json.loads(Path(sys.argv[-1]).read_text())
for job in listing["jobs"]:
    with tempfile.TemporaryDirectory() as folder:
        for name in listing["common"]["inputs"] + job["inputs"]:
            shutil.copy(name, folder)
        subprocess.run(listing["common"]["args"] + job["args"], cwd=folder, check=True)
        for name in job["outputs"]:
            shutil.copy(Path(folder, name), name)
    if sys.argv[1] == "--lose" and not Path(sys.argv[2]).exists():
        Path(sys.argv[2]).touch()
        sys.exit("a worker was lost")
