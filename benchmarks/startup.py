"""How long the command takes to start, beside a Python that only imports NumPy."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from _common import check, finish, show, timed

from skprob.datasets import make_wind_farms
from skprob.job import Job

ROUNDS = 7
BASELINE = 'python -c "import numpy"'


def startup(folder: Path) -> None:
    weather, power = make_wind_farms(n_days=365, capacity=50, return_X_y=True, random_state=0)
    Job(target="power", capacity=50).fit(weather.assign(power=power)).save(folder / "farm.skprob")
    commands = {
        BASELINE: ["-c", "import numpy"],
        "skprob --help": ["-m", "skprob", "--help"],
        "skprob info": ["-m", "skprob", "info", str(folder / "farm.skprob")],
        "importing pandas and scikit-learn": ["-c", "import pandas, sklearn.pipeline"],
        "importing skprob.job": ["-c", "from skprob.job import Job"],
    }
    # Compiled once, as the modules of an installed package are.
    settings = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL, env=settings)
    rounds = [
        {name: timed(partial(run, [sys.executable, *rest]))[1] for name, rest in commands.items()}
        for _ in range(ROUNDS)
    ]
    seconds = pd.DataFrame(rounds).min()
    show("Time from start to exit", seconds.to_frame("seconds").rename_axis("command"), digits=2)
    allowed = 2 * seconds[BASELINE] + 0.2
    for name in "skprob --help", "skprob info":
        check(f"time allowed over that of {name}", allowed / seconds[name], ">=", 1, "ratio")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        startup(Path(scratch))
    finish()
