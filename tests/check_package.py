"""Install the package as users do, outside the checkout, and run its demo.

For each interpreter named on the command line (by default this one): the wheel, the sdist and the
last commit through git. With the first: the lowest dependency versions that setup.cfg allows.
"""

import configparser
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, text=True, capture_output=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}\n{done.stderr}")
    return done.stdout


def lowest_versions():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    floors = re.findall(r"([\w-]+)>=([\d.]+)", config["options"]["install_requires"])
    return [f"{name}=={version}" for name, version in floors]


def check(python, *requirements):
    with tempfile.TemporaryDirectory() as place:
        run(python, "-m", "venv", "env", cwd=place)
        inside = Path(place, "env", "bin", "python")
        run(inside, "-m", "pip", "install", *requirements, cwd=place)
        output = run(inside, "-I", "-m", "ipm_ext", cwd=place)
        assert output.count(" optimal ") == 5, output
        print("passed:", run(inside, "-V", cwd=place).strip(), *requirements, flush=True)


if __name__ == "__main__":
    pythons = sys.argv[1:] or [sys.executable]
    with tempfile.TemporaryDirectory() as dist:
        run(sys.executable, "-m", "build", "--outdir", dist, ROOT, cwd=dist)
        (wheel,), (sdist,) = Path(dist).glob("*.whl"), Path(dist).glob("*.tar.gz")
        for python in pythons:
            for source in (wheel, sdist, f"git+{ROOT.as_uri()}"):
                check(python, source)
        check(pythons[0], wheel, *lowest_versions())
