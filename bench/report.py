"""The findings as Markdown tables and as a chart, the forms that docs/performance.md has."""

import math
from collections.abc import Iterator
from html import escape

from measuring import Measurement, Peer, Race, Target

ROW, LEFT, DECADE = 20, 250, 170
SLOWEST, FASTEST = 0.3, 150


def speedup(race: Race, peer: Peer) -> float | None:
    return peer.result.seconds / race.ours.seconds if peer.result else None


def is_met(race: Race, peer: Peer) -> bool:
    return peer.goal is None or (speedup(race, peer) or 0) >= peer.goal


def figures(result: Measurement | None) -> str:
    if result is None:
        return "missing | |"
    return f"{result.seconds:.2f} s | {result.cpu_seconds:.2f} s | {result.peak_mb:,.0f} MB"


def times(ratio: float) -> str:
    return f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2f}"


def race_table(races: list[Race]) -> Iterator[str]:
    yield "| Route | Side | Wall | CPU | Peak | Times as fast | Goal |"
    yield "|---|---|---:|---:|---:|---:|---|"
    for race in races:
        yield f"| {race.route} | **Headrace** | {figures(race.ours)} | | |"
        for peer in race.peers:
            ratio = speedup(race, peer)
            goal = f"{peer.goal}: {'met' if is_met(race, peer) else '**missed**'}"
            verdict = f"{times(ratio)} | {goal if peer.goal else ''}" if ratio else "|"
            yield f"| | {peer.name} | {figures(peer.result)} | {verdict} |"


def target_table(targets: list[Target]) -> Iterator[str]:
    yield "| Measure | Result | At most |"
    yield "|---|---:|---|"
    for target in targets:
        verdict = "met" if target.value <= target.most else "**missed**"
        yield f"| {target.label} | {target.value:.3g} | {target.most}: {verdict} |"


def place(ratio: float) -> float:
    return round(LEFT + DECADE * math.log10(min(max(ratio, SLOWEST), FASTEST) / SLOWEST), 1)


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x}" y="{y}" {style}>{escape(words)}</text>'


def bar(race: Race, peer: Peer, y: int) -> Iterator[str]:
    yield text(26, y, peer.name)
    ratio = speedup(race, peer)
    if ratio is None:
        yield text(place(1) + 6, y, "missing")
        return
    left, right = sorted([place(1), place(ratio)])
    colour = "#999" if peer.goal is None else "#1f77b4" if is_met(race, peer) else "#e6862e"
    yield f'<path d="M{left} {y - 4}H{right}" stroke="{colour}" stroke-width="12"/>'
    if peer.goal:
        yield f'<path d="M{place(peer.goal)} {y - 13}v18" stroke="#000" stroke-width="2"/>'
    yield text(max(right, place(peer.goal or 1)) + 6, y, times(ratio))


def chart(races: list[Race]) -> str:
    """A bar for each peer, on a logarithmic scale."""
    rows, y = [], 56
    for race in races:
        rows.append(text(12, y := y + ROW + 4, race.route, 'font-weight="bold"'))
        for peer in race.peers:
            rows += bar(race, peer, y := y + ROW)
    size = f'width="{place(FASTEST) + 50}" height="{y + ROW}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">',
        f'<rect {size} fill="#fff"/>',
        text(
            12,
            22,
            "How many times as fast Headrace is. A black mark is the goal; orange misses it.",
        ),
    ]
    for tick in (1, 3, 10, 30, 100):
        parts.append(f'<path d="M{place(tick)} 56V{y + 10}" stroke="#ddd"/>')
        parts.append(text(place(tick), 50, str(tick), 'text-anchor="middle" fill="#555"'))
    return "\n".join([*parts, *rows, "</svg>\n"])
