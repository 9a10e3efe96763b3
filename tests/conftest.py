import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spstay.cli import main
from spstay.engine import session

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def spark():
    """ANSI mode and a zone with daylight saving, so that code which leans on either default fails here."""
    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")]))
    started = session.start()
    started.conf.set("spark.sql.session.timeZone", "Europe/Berlin")
    started.conf.set("spark.sql.ansi.enabled", "true")
    started.conf.set("spark.sql.shuffle.partitions", "2")
    yield started
    started.stop()


@pytest.fixture(params=["local", "spark"])
def engine(request):
    """None in this process, else the session."""
    return request.getfixturevalue("spark") if request.param == "spark" else None


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the folder of outside data is absent")
    return SHARED


@pytest.fixture
def cli(capfd):
    def run(*args):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(arg) for arg in args])
        return stopped.value.code, *capfd.readouterr()

    return run
