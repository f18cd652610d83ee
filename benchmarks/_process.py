"""One benchmark's process. It imports no other benchmark, so that its peak memory is its own."""

from __future__ import annotations

import importlib
import json
import sys
from pathlib import Path

from .harness import REGISTRY, Report, Skip, timed
from .start_up import warm_up


def main(module: str, name: str, size: str, path: str) -> None:
    importlib.import_module(module)
    report = Report(quick=size == "quick")
    report.figure("warm-up, which no other figure includes", timed(warm_up)[0], "s")
    try:
        REGISTRY[name](report)
        if not any(row["name"] == "peak memory" for row in report.rows):
            report.memory()
    except Skip as reason:
        report.note("skipped", reason)
    Path(path).write_text(json.dumps({"rows": report.rows, "curves": report.curves}), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
