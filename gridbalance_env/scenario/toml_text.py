"""Lay a scenario out as TOML that people can read and edit."""

from typing import Any

import tomli_w

_LISTS_OF_TABLES = ("noise", "supply", "export", "chain", "zone", "line")


def toml_text(scenario: dict[str, Any]) -> str:
    """The top-level values, then each table with its chains, then the market's steps."""
    parts = [_table("", scenario)]
    for name, section in scenario.items():
        if isinstance(section, dict):
            parts.append(_table(f"[{name}]\n", section))
            parts += [_table(f"[[{name}.noise]]\n", chain) for chain in section.get("noise", ())]
            if "cloudiness" in section:
                parts.append(_table(f"[{name}.cloudiness]\n", section["cloudiness"]))
    for name in ("supply", "export"):
        parts += [_table(f"[[{name}]]\n", step) for step in scenario.get(name, ())]
    return "\n".join(parts)


def network_text(network: dict[str, Any]) -> str:
    """The top-level values, then the chains, each zone with its tables, and the lines."""
    parts = [_table("", network)]
    parts += [_table("[[chain]]\n", chain) for chain in network["chain"]]
    for zone in network["zone"]:
        parts.append(_table("[[zone]]\n", zone))
        for name, section in zone.items():
            if isinstance(section, dict):
                inline = {key: own for key, own in section.items() if own and isinstance(own, dict)}
                lines = (f"{key} = {{ {_pairs(own)} }}\n" for key, own in inline.items())
                parts.append(_table(f"[zone.{name}]\n", section) + "".join(lines))
        for name in ("supply", "export"):
            parts += [_table(f"[[zone.{name}]]\n", step) for step in zone.get(name, ())]
    return "\n".join(parts + [_table("[[line]]\n", line) for line in network["line"]])


def _pairs(table: dict[str, Any]) -> str:
    return ", ".join(tomli_w.dumps(table).splitlines())


def _table(header: str, data: dict[str, Any]) -> str:
    plain = {k: v for k, v in data.items() if k not in _LISTS_OF_TABLES and not isinstance(v, dict)}
    return header + "".join(f"{key} = {_value(item)}\n" for key, item in plain.items())


def _value(item: Any) -> str:
    if not isinstance(item, list):
        return tomli_w.dumps({"v": item})[4:-1]
    # tomli_w gives each number a line of its own, which makes matrices unreadable.
    if isinstance(item[0], list):
        return "[\n" + "".join(f"  {row},\n" for row in item) + "]"
    lines = [str(item[at : at + 8])[1:-1] for at in range(0, len(item), 8)]
    return str(item) if len(lines) == 1 else "[\n  " + ",\n  ".join(lines) + ",\n]"
