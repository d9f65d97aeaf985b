"""`make test-random`: check many seeds, print each failure, and count what was tried."""

import argparse
import re
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from zipfile import ZIP_DEFLATED, ZipFile

from tests.random_configs import configs, recording
from tests.random_configs.cases import Failure, check
from tests.random_configs.relations import RELATIONS


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m tests.random_configs", description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument(
        "--twins",
        choices=["some", "all", "none"],
        default="some",
        help="those that each seed picks, all that apply, or none",
    )
    stores = parser.add_mutually_exclusive_group()
    stores.add_argument("--save", metavar="FILE", help="store all that each first run gives")
    stores.add_argument("--against", metavar="FILE", help="compare with a saved file, exactly")
    return parser.parse_args(arguments)


def _reason(refusal: str) -> str:
    """The start of a refusal, without its group and its numbers, so that like ones add up."""
    line = re.sub(r"^Group '.*?': ", "", refusal.splitlines()[0])
    return re.sub(r"\d[\d,.]*", "N", line)[:70]


def _print_counts(title: str, counts: list[tuple[str, int]]) -> None:
    print(title)
    for name, number in counts:
        print(f"{number:8,}  {name}")


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    seeds = range(options.first, options.first + options.count)
    started = time.monotonic()
    ran = 0
    refusals, checked, failed = Counter(), Counter(), Counter()
    with ExitStack() as stack:
        mapped = map
        if options.cores > 1:
            mapped = stack.enter_context(ProcessPoolExecutor(options.cores)).map
        if options.save:
            store = stack.enter_context(ZipFile(options.save, "w", ZIP_DEFLATED))
        if options.against:
            store = stack.enter_context(ZipFile(options.against))
        for case in mapped(partial(check, twins=options.twins), seeds):
            if options.save:
                recording.save(store, case.seed, recording.record_of(case.first))
            if options.against:
                changes = recording.changes(store, case.seed, recording.record_of(case.first))
                if changes:
                    keys = configs.draw(case.seed).keys
                    case.failures.append(Failure(case.seed, "the saved run", keys, changes))
            ran += case.first.has_results
            if case.first.refusal:
                refusals[_reason(case.first.refusal)] += 1
            checked.update(case.checked)
            for failure in case.failures:
                failed[failure.relation] += 1
                print(failure, end="\n\n", flush=True)
    seconds = time.monotonic() - started
    print(f"Of {len(seeds):,} configs, {ran:,} ran and {refusals.total():,} were refused.")
    _print_counts("Commonest refusals", refusals.most_common(10))
    _print_counts("Twins checked", [(each.__name__, checked[each.__name__]) for each in RELATIONS])
    _print_counts(f"{failed.total():,} failures, in {seconds:.0f} s", failed.most_common())
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
