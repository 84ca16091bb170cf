"""Test the paper's claims against a study's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbalance_env import Scenario
from gridbalance_studies.replication.claims import CLAIMS, Claim
from gridbalance_studies.replication.lines import Lines
from gridbalance_studies.replication.published import WIND_SCALES


def check_findings(
    rows: Sequence[dict[str, Any]], scenario: Scenario, paper_grid: bool
) -> list[dict[str, Any]]:
    """Test each claim that applies. A finding holds if it is true in every one of its cases."""
    tables = {row["table"] for row in rows}
    findings = []
    for claim in CLAIMS:
        cases = {
            label: Lines(rows, scenario, table, fleet)
            for label, (table, fleet) in claim.cases.items()
            if table in tables
        }
        if cases and (paper_grid or not claim.quotes_figures):
            findings.append(_finding(claim, cases))
    return findings


def _finding(claim: Claim, cases: dict[str, Lines]) -> dict[str, Any]:
    outcomes: dict[str, np.ndarray] = {}
    for label, lines in cases.items():
        with np.errstate(divide="ignore", invalid="ignore"):  # a ratio without meaning is false
            found = claim.test(lines)
        outcomes |= found if isinstance(found, dict) else {label: found}

    count = true_count = len(outcomes) * len(claim.scales)
    failing = []
    for label, outcome in outcomes.items():
        by_scale = dict(zip(WIND_SCALES, np.broadcast_to(outcome, len(WIND_SCALES)), strict=True))
        if false_at := [f"x{scale}" for scale in claim.scales if not by_scale[scale]]:
            true_count -= len(false_at)
            failing.append(f"{label} at {', '.join(false_at)}")
    evidence = f"true in {true_count} of {count} cases"
    if failing:
        evidence += f"; not for {'; '.join(failing)}"
    return {
        "section": claim.section,
        "claim": claim.text,
        "holds": not failing,
        "evidence": evidence,
    }
