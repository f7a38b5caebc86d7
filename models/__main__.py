"""Print the size, LP bound and optimum of every model on the example instance, as a Markdown table."""

from models import (
    capped_cover,
    doubled_matching,
    edge_cover,
    matching_with_copies,
    penalized_edge_cover,
    set_partitioning,
    star,
)
from models.instance import example
from models.solving import lp_bound, optimum


def table() -> str:
    instance = example()
    rows = [
        ("no constraint", "edge_cover", edge_cover.build(instance)),
        ("no constraint", "doubled_matching", doubled_matching.build(instance)),
        ("no constraint", "star", star.build(instance)),
        ("λ = 0.5", "penalized_edge_cover", penalized_edge_cover.build(instance, 0.5)),
        ("λ = 0.5", "doubled_matching", doubled_matching.build(instance, 0.5)),
        ("cap 3", "capped_cover", capped_cover.build(instance, 3)),
        ("cap 3", "matching_with_copies", matching_with_copies.build(instance, 3)),
        ("cap 4, fine balance", "star", star.build(instance, 4, fine_balance=True)),
        ("cap 4, fine balance", "set_partitioning", set_partitioning.build(instance, 4, fine_balance=True)),
    ]
    lines = [
        "| problem | model | variables | constraints | LP bound | optimum | LP gap |",
        "|---|---|--:|--:|--:|--:|--:|",
    ]
    for problem, name, model in rows:
        bound, best = lp_bound(model), optimum(model)
        lines.append(
            f"| {problem} | `{name}` | {model.nvariables():,} | {model.nconstraints():,} "
            f"| {bound:.4f} | {best:.4f} | {abs(best - bound) / best:.1%} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
