"""The paper's qualitative findings, each tested against a study's rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from exact_dp.studies.published import WIND_SCALES

_SCALES = np.array(WIND_SCALES)
Cases = dict[str, np.ndarray]  # by label: whether the claim is true at each wind scale tested


def check_findings(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A finding holds if it is true in every case that it speaks of."""
    findings = []
    for section, claim, scales, cases in _claims(rows):
        failing = [
            f"{label} at x{', x'.join(map(str, scales[~true]))}"
            for label, true in cases.items()
            if not true.all()
        ]
        passed = sum(int(true.sum()) for true in cases.values())
        evidence = f"true in {passed} of {len(cases) * len(scales)} cases"
        evidence += f"; not for {'; '.join(failing)}" if failing else ""
        findings.append(
            {"section": section, "claim": claim, "holds": not failing, "evidence": evidence}
        )
    return findings


def _claims(rows: Sequence[dict[str, Any]]) -> Iterator[tuple[str, str, np.ndarray, Cases]]:
    def line(key: str, table: int, fleet: str) -> np.ndarray:
        chosen = (row for row in rows if (row["table"], row["fleet"]) == (table, fleet))
        flat = (row | row["reduction_by_component_usd_per_day"] for row in chosen)
        return np.array([row[key] for row in flat], float)

    def each(test: Any) -> Cases:
        return {fleet: test(fleet) for fleet in ("coal", "ngcc")}

    def slopes(fleet: str) -> np.ndarray:
        return np.diff(line(value, 1, fleet)) / np.diff(_SCALES)

    def leading(fleet: str) -> np.ndarray:
        second = np.minimum(line("cycling", 1, fleet), line("peaking_premium", 1, fleet))
        return second > line("min_gen", 1, fleet)

    def signs(fleet: str) -> np.ndarray:
        saved = [line(key, 1, fleet) > 0 for key in ("cycling", "min_gen", "peaking_premium")]
        spent = [line(key, 1, fleet) < 0 for key in ("part_load", "curtailment")]
        return np.all(saved + spent, axis=0)

    def peaking_share(fleet: str) -> np.ndarray:
        return line("peaking_premium", 1, fleet) / np.maximum(line("cycling", 1, fleet), 1.0)

    extra, offset = "extra_priority_usd_per_day", "extra_economic_usd_per_day"
    value, price = "reduction_usd_per_day", "reduction_usd_per_mwh"
    yield (
        "6.2", "Under priority dispatch, more wind means more extra balancing cost.",
        _SCALES, each(lambda f: np.diff(line(extra, 1, f), prepend=0) > 0),
    )  # fmt: skip
    yield (
        "6.2", "Wind adds less balancing cost with gas than with coal.",
        _SCALES, {"gas": line(extra, 1, "ngcc") < line(extra, 1, "coal")},
    )  # fmt: skip
    yield (
        "6.3", "With coal and little wind, curtailment makes balancing cheaper than with no wind.",
        _SCALES[:3], {"coal": line(offset, 1, "coal")[:3] < 0},
    )  # fmt: skip
    yield (
        "6.3", "Curtailment cuts cycling, min-gen and peaking costs, and adds part-load and fuel.",
        _SCALES, each(signs),
    )  # fmt: skip
    yield "6.3", "Cycling and peaking are its two largest savings.", _SCALES, each(leading)
    yield (
        "6.3", "The peaking saving gains on the cycling saving from the least to the most wind.",
        _SCALES[-1:], each(lambda f: peaking_share(f)[-1:] > peaking_share(f)[0]),
    )  # fmt: skip
    yield (
        "6.3", "Curtailment is worth less with gas than with coal.",
        _SCALES, {"gas": line(value, 1, "ngcc") < line(value, 1, "coal")},
    )  # fmt: skip
    yield (
        "6.3", "Its value is concave in wind with coal, and convex with gas.",
        _SCALES[1:-1], {"coal": np.diff(slopes("coal")) < 0, "ngcc": np.diff(slopes("ngcc")) > 0},
    )  # fmt: skip
    yield (
        "6.3", "Each further MWh curtailed saves over $110.",
        _SCALES, each(lambda f: line(price, 1, f) > 110),
    )  # fmt: skip
    if not any(row["table"] == 2 for row in rows):
        return
    share, kept = "curtailed_share_economic", "reduction_kept_with_storage"
    yield (
        "6.4", "With storage too, curtailment can offset all of wind's extra cost for coal.",
        _SCALES[:3], {"coal": line(offset, 2, "coal")[:3] < 0},
    )  # fmt: skip
    yield (
        "6.4", "Storage reduces the wind that is curtailed.",
        _SCALES, each(lambda f: line(share, 2, f) < line(share, 1, f)),
    )  # fmt: skip
    yield (
        "6.4", "Storage lowers the value of curtailment, but leaves at least a quarter of it.",
        _SCALES, each(lambda f: (line(kept, 2, f) >= 0.25) & (line(kept, 2, f) < 1)),
    )  # fmt: skip
    yield (
        "6.4", "The share of that value which is left grows with wind.",
        _SCALES[1:], each(lambda f: np.diff(line(kept, 2, f)) > 0),
    )  # fmt: skip
    yield (
        "6.4", "That share is larger with coal than with gas.",
        _SCALES, {"coal": line(kept, 2, "coal") > line(kept, 2, "ngcc")},
    )  # fmt: skip
    yield (
        "6.4", "At medium and high wind, storage raises the value of each MWh curtailed.",
        _SCALES[3:], each(lambda f: (line(price, 2, f) > line(price, 1, f))[3:]),
    )  # fmt: skip
