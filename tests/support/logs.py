"""Site files, simulated logs and in-process commands, for the tests of replay and fit."""

import json
import random
from datetime import UTC, datetime

from edge_agent.cli.main import main
from simulators.plant import Plant

START_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()


def write_site(folder, keys="rated_current_a = 1000"):
    path = folder / "site.toml"
    path.write_text(f'[site]\nid = "test"\n[transformers.T1]\n{keys}\n')
    return path


def write_log(path, header, rows):
    """Each row starts with its seconds after START_S."""
    lines = [
        f"{datetime.fromtimestamp(START_S + s, UTC).isoformat()},{','.join(map(str, rest))}"
        for s, *rest in rows
    ]
    path.write_text("\n".join([f"time,{header}", *lines, ""]))
    return path


def plant_rows(spec, days, step_s, seed=0, quantities=("current_a", "ambient_c", "top_oil_c"), noise_k=0.0):
    """Snapshots of the independent simulator, whose load also changes between the rows."""
    plant, chance = Plant(spec, seed=seed, start_utc_s=START_S, mismatch=0), random.Random(seed)
    rows = []
    for _ in range(int(days * 86400 / step_s)):
        plant.step(step_s)
        values = [plant.read(q) + (chance.gauss(0, noise_k) if q.endswith("_c") else 0) for q in quantities]
        rows.append([plant.elapsed_s, *(round(value, 2) for value in values)])
    return rows


def run_json(capsys, *words):
    code = main([*map(str, words), "--json"])
    out, err = capsys.readouterr()
    assert code == 0, err
    return json.loads(out)


def refusal(capsys, *words):
    assert main(list(map(str, words))) == 2
    return capsys.readouterr().err
