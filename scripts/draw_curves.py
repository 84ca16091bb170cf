"""Draw each learner's exact regret against its steps on `miso-coal`, into `docs/curves.png`.

Ours come from the shipped agents' records. The fair PPO's come from the checkpoints that
`scripts/train_ppo.py miso-coal --checkpoints FOLDER` wrote.
"""

import argparse
import re
from pathlib import Path

import agents
import exact_dp
from exact_dp.reports import plots
from exact_dp.reports.plots.scores import learning_curves
from exact_dp.scoring.curves import Point

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoints", type=Path, metavar="FOLDER")
arguments = parser.parse_args()

solution = exact_dp.solve("miso-coal")
fair_ppo = []
for path in (arguments.checkpoints / "miso-coal").glob("*.zip"):
    steps = int(re.findall(r"\d+", path.stem)[-1])
    statistics = path.with_name(path.stem.replace(f"_{steps}_", f"_vecnormalize_{steps}_") + ".pkl")
    score = exact_dp.score(path, solution, vecnormalize=statistics)
    print(f"{steps:,} steps: ${score.regret_usd_per_day:,.0f} a day, {score.method}", flush=True)
    fair_ppo.append((steps, score.regret_usd_per_day))

curves = {
    "our Q-learner, plain": agents.load_agent("plain").record["curve"],
    "our long PPO run, assisted": agents.load_agent("ppo").record["curve"],
    "stable-baselines3's PPO, plain": sorted(fair_ppo),
}
rule = exact_dp.compare({"the tuned rule": agents.baseline("rule")}, solution)
points = {name: [Point(*each) for each in curve] for name, curve in curves.items()}
picture = plots.picture(learning_curves, points, rule, "regret")
Path(__file__).parents[1].joinpath("docs", "curves.png").write_bytes(picture)
