"""How accurate `auto` and `routine` are beside the paper's methods, on simulated receivers and on labelled recordings.

python benchmarks/accuracy.py [--labelled DIR --scorer FILE]
"""

import argparse
import runpy
from pathlib import Path
from typing import Any

import pandas as pd

import spstay
from spstay.datasets.town import Town
from spstay.tables import to_instants

RECEIVERS: dict[str, dict[str, Any]] = {
    "noise 25 m": {"noise_m": 25},
    "noise 100 m": {"noise_m": 100},
    "drift 25 m": {"noise_m": 3, "drift_m": 25},
    "2% spikes": {"noise_m": 10, "spikes": 0.02},
    "sleeps, every 10 s": {"noise_m": 5, "drift_m": 10, "sleep": True, "interval_s": 10},
    "1 Hz, drift 15 m": {"noise_m": 3, "drift_m": 15, "interval_s": 1, "agents": 10, "days": 7},
    "every 5 min": {"noise_m": 25, "interval_s": 300},
    "every 15 min": {"noise_m": 25, "interval_s": 900},
    "hourly": {"noise_m": 25, "interval_s": 3600},
    **{
        f"dropout 3, days stray {m} min": {"noise_m": 10, "dropout": 3, "irregularity_min": m, "days": 30}
        for m in (2, 15, 45, 120)
    },
}


def simulated(**settings: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    town = Town(**{"agents": 40, **settings})
    tracks = {agent: town.track(agent) for agent in range(town.agents)}
    fixes = pd.concat(
        pd.DataFrame({"agent_id": agent, "time": to_instants(t.time), "latitude": t.latitude, "longitude": t.longitude})
        for agent, t in tracks.items()
    )
    return fixes, pd.concat(pd.DataFrame(town.truth(agent)) for agent in tracks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", default="auto,routine,sspe,hsw,trackintel")
    parser.add_argument("--labelled", type=Path, help="A folder of recordings, each a folder with fixes.parquet.")
    parser.add_argument("--scorer", help="A Python file whose score(folder, stays) gives a dict with f1.")
    options = parser.parse_args()
    methods, rows = options.methods.split(","), {}
    for name, settings in RECEIVERS.items():
        fixes, truth = simulated(**settings)
        tolerance_min = max(5, settings.get("interval_s", 0) / 60)  # No method can place an end between two fixes.
        rows[name] = [
            spstay.evaluate(spstay.detect(fixes, m), truth, tolerance_min=tolerance_min).f1[0] for m in methods
        ]
    for folder in sorted(options.labelled.iterdir()) if options.labelled else ():
        score = runpy.run_path(options.scorer)["score"]
        rows[folder.name] = [score(folder, spstay.detect(folder / "fixes.parquet", m))["f1"] for m in methods]
    print(pd.DataFrame.from_dict(rows, "index", columns=methods).round(3).to_string())


if __name__ == "__main__":
    main()
