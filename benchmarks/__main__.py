"""``python -m benchmarks [NAME]... [--check] [--markdown]``."""

import argparse
import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.harness import Figure
from cosim_master.cli.printing import print_error, print_note, print_table
from cosim_master.report.formatting import format_cell

HEADER = ("Benchmark", "Figure", "Ours", "Peer", "Ratio", "Target", "Met")


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.ispkg]
    known.remove("__main__")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; default all")
    parser.add_argument("--check", action="store_true", help="fail when a target is missed")
    parser.add_argument("--markdown", action="store_true", help="print the table as docs/benchmarks.md has it")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    rows, missed, broken = [], False, False
    for name in arguments.names or known:
        try:
            for figure in importlib.import_module(f"benchmarks.{name}").measure():
                rows.append(_row(name, figure))
                print_note(" | ".join(rows[-1]))
                missed |= figure.met is False
        except Exception as error:  # The others are still worth their minutes.
            print_error(f"{name}: {type(error).__name__}: {error}")
            broken = True
    if arguments.markdown:
        print("\n".join(f"| {' | '.join(row)} |" for row in [HEADER, ("---",) * len(HEADER), *rows]))
    else:
        print_table(HEADER, rows)
    return int(broken or (arguments.check and missed))


def _row(benchmark: str, figure: Figure) -> tuple[str, ...]:
    ours = f"{format_cell(figure.value)} {figure.unit}".rstrip()
    peer = "" if figure.peer is None else f"{format_cell(figure.peer)} {figure.unit} ({figure.peer_name})"
    ratio = "" if figure.ratio is None else f"{format_cell(float(f'{figure.ratio:.3g}'))}×"
    return benchmark, figure.name, ours, peer, ratio, figure.target, format_cell(figure.met)


if __name__ == "__main__":
    sys.exit(main())
