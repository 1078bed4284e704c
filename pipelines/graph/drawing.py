"""A drawing of one scan's graph, which needs no Graphviz."""

from collections import defaultdict

from calvaria.pipelines.graph.builder import INPUT, Step

_COLUMN, _ROW, _WIDTH, _HEIGHT = 170, 56, 146, 26


def graph_files(steps: list[Step]) -> dict[str, str]:
    """graph.dot with every edge, and graph.svg without those that others imply."""
    parents = {s.name: sorted({step for step, _ in s.all_sources} - {INPUT}) for s in steps}
    edges = "".join(f"  {parent} -> {name};\n" for name in parents for parent in parents[name])
    return {"graph.dot": f"digraph scan {{\n{edges}}}\n", "graph.svg": _svg(parents)}


def _svg(parents: dict[str, list[str]]) -> str:
    ancestors: dict[str, set[str]] = {}
    depths: dict[str, int] = {}
    rows = defaultdict(list)
    for name, own in parents.items():
        ancestors[name] = {ancestor for parent in own for ancestor in (parent, *ancestors[parent])}
        depths[name] = max((depths[parent] + 1 for parent in own), default=0)
        rows[depths[name]].append(name)
    place = {
        name: (12 + column * _COLUMN, 12 + depth * _ROW)
        for depth, names in rows.items()
        for column, name in enumerate(names)
    }
    lines, boxes = [], []
    for name, (x, y) in place.items():
        implied = {ancestor for parent in parents[name] for ancestor in ancestors[parent]}
        for from_x, from_y in (place[parent] for parent in parents[name] if parent not in implied):
            start, end = from_x + _WIDTH // 2, x + _WIDTH // 2
            turn = y - (_ROW - _HEIGHT) // 2
            lines.append(f'<path d="M{start} {from_y + _HEIGHT}V{turn - 12}L{end} {y}"/>')
        boxes.append(
            f'<rect x="{x}" y="{y}" width="{_WIDTH}" height="{_HEIGHT}" rx="5" fill="#e6eef7"/>'
            f'<text x="{x + _WIDTH // 2}" y="{y + 17}">{name}</text>'
        )
    width, height = _COLUMN * max(map(len, rows.values())), _ROW * len(rows)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="13" text-anchor="middle">\n'
        '<rect width="100%" height="100%" fill="white"/>\n<g fill="none" stroke="#567">\n'
        + "\n".join([*lines, "</g>", *boxes, "</svg>\n"])
    )
