"""Time the package beside its baselines, and print a Markdown table.

Exits with status 1 if a run fails or two objectives disagree. Run it twice after an install or an edit:
the first run also pays for compiling code that is then cached.
"""

import argparse
from fnmatch import fnmatchcase

from benchmarks import baselines, table
from benchmarks.harness import measure
from benchmarks.suites import BENCHMARKS, SMOKE_ROWS


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="suites, cases or patterns: scale, scale/1m, '*/sim*'; default all"
    )
    parser.add_argument("--list", action="store_true", help="list the cases and their contenders")
    parser.add_argument("--contender", default="*", help="only contenders that fit this pattern, as 'match*'")
    parser.add_argument(
        "--smoke", action="store_true", help=f"run on {SMOKE_ROWS} rows, to see that all works"
    )
    parser.add_argument("--timeout", type=float, default=700, help="seconds for each process (default 700)")
    parser.add_argument("--memory-limit", type=float, default=12, help="GB for each process (default 12)")
    args = parser.parse_args(argv)

    def fits(name: str, pattern: str) -> bool:
        return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}/*")

    for pattern in args.names:
        if not any(fits(benchmark.name, pattern) for benchmark in BENCHMARKS):
            parser.error(f"no case fits {pattern!r}; see --list")
    selected = [
        (benchmark, names)
        for benchmark in BENCHMARKS
        if any(fits(benchmark.name, pattern) for pattern in args.names or ["*"])
        if (names := [name for name in benchmark.contenders if fnmatchcase(name, args.contender)])
    ]
    if not selected:
        parser.error(f"no contender of these cases fits {args.contender!r}; see --list")
    if args.list:
        for benchmark, names in selected:
            print(f"{benchmark.name:44}{benchmark.rows:>10,}  {' / '.join(names)}")
        return 0
    if any(b.contenders[name] is baselines.tree_and_lemon for b, names in selected for name in names):
        baselines.build_lemon_driver()

    print(table.machine(), table.LEGEND, table.HEADER, sep="\n\n", flush=True)
    limits = {"timeout": args.timeout, "memory_limit": args.memory_limit * 1e9}
    faulty = False
    for benchmark, names in selected:
        runs = []
        for name in names:
            runs.append(measure(benchmark.name, name, smoke=args.smoke, **limits))
            rows, compared = benchmark.size(args.smoke), benchmark.one_problem
            print(table.row(benchmark.name, rows, runs[-1], runs[0], compared), flush=True)
            faulty |= runs[-1].failed or (compared and table.disagree(runs[0], runs[-1]))
    return int(faulty)


if __name__ == "__main__":
    raise SystemExit(main())
