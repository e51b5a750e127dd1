"""Regenerate docs/benchmarks.md, or only the sections named on the command line."""

import os
import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs" / "benchmarks.md"
SECTIONS = {
    "tables": "Real tables",
    "defaults": "Default accuracy and coverage",
    "unseen": "The test set",
    "places": "Intervals where decisions are made",
    "diagnosis": "Diagnosis",
    "speed": "Speed and memory",
    "many_runs": "Many runs",
    "portable": "Exports",
    "overhead": "The overhead of a run",
    "designs": "Designs",
    "nested_designs": "Nested designs",
    "stochastic": "Stochastic simulators",
    "slopes": "Gradients",
    "curves": "Curves",
    "ends": "Curves that end",
    "levels": "Cheap runs",
    "periodic": "Periodic inputs",
    "long_curves": "Analyses of long curves",
    "fields": "Fields",
    "insitu": "Uncertainty bands",
    "calibration": "Calibration",
    "costs": "Choosing levels by their cost",
    "constrained": "Optimisation with limits and crashes",
    "optimisers": "The whole loop",
    "front_runs": "Runs for a front",
    "dependence": "Rare failures of dependent inputs",
    "shapley": "Shapley effects",
    "fronts_and_failures": "Trade-offs and rare failures",
    "decisions": "Bayesian profiles and decisions",
}
PACKAGES = [
    "skfkrig",
    "numpy",
    "scipy",
    "scikit-learn",
    "egobox",
    "gpboost",
    "gpflash",
    "hetgpy",
    "optuna",
    "pylibkriging",
    "smt",
]


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def introduction():
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    return f"""# Benchmarks

This page is generated. To measure everything again, in about three hours:

```bash
pip install -e ".[benchmarks]" && python examples/benchmarks/run.py
```

Machine: {processor()}, {os.cpu_count()} cores, {platform.system()}, Python \
{platform.python_version()}. Packages: {versions}.

A time ratio is skfkrig's time over the peer's in the same run, so below 1 is faster. Means of
ratios move by 20% or so between runs on that hardware, and a single ratio by a factor of 2 or more.

The test functions are in `examples/benchmarks`. Those of `fresh.py` are the test set.
Unless a section says otherwise, its problems helped to choose the methods, and so flatter skfkrig.
"""


def main(names):
    warnings.filterwarnings("ignore", ".*better than the mean")
    for name in names:
        text = import_module(name).measure().strip()
        parts = PAGE.read_text(encoding="utf-8").split("\n## ")[1:] if PAGE.exists() else []
        sections = dict(part.split("\n", 1) for part in parts) | {SECTIONS[name]: f"\n{text}\n"}
        body = [
            f"## {title}\n{sections[title]}" for title in SECTIONS.values() if title in sections
        ]
        PAGE.write_text("\n".join([introduction(), *body]), encoding="utf-8")
        print(text)


if __name__ == "__main__":
    has_tables = "SKFKRIG_TABLES" in os.environ
    main(sys.argv[1:] or [name for name in SECTIONS if name != "tables" or has_tables])
