"""Where a repeated solve spends its time: `python -m benchmarks.where`, by cProfile."""

import cProfile
import pstats

from threadpoolctl import threadpool_limits

import sellby
from benchmarks import speed

# Each part is one function, named by its file. The forward pass holds searches of its own.
PARTS = {
    "Pyomo models": ("compiled.py", "__init__"),
    "search": ("decide.py", "explore"),
    "Ipopt": ("ipopt.py", "solve"),
    "forward pass": ("forward.py", "forward"),
    "formulas": ("stage.py", "call"),
}


def shares(problem: sellby.Problem, repeats: int) -> dict[str, float]:
    """Each part's share of the time. Parts overlap, since the formulas serve all the others."""
    sellby.solve(problem)
    with cProfile.Profile() as profile:
        for _ in range(repeats):
            sellby.solve(problem)
    entries = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    total = max(entry[3] for entry in entries.values())
    found = dict.fromkeys(PARTS, 0.0)
    for (path, _, function), entry in entries.items():
        for part, (file, name) in PARTS.items():
            if "sellby" in path and path.endswith(file) and function == name:
                found[part] += entry[3] / total
    return found


def main() -> None:
    names = speed.SUBSTITUTION, speed.MARKDOWN, speed.ALLOCATION
    cases = {name: (speed.reference(name), 10) for name in names}
    cases |= {f"markdown, {ages} ages": (speed.long_life(ages), 100 // ages) for ages in (10, 100)}
    print(f"{'':28}" + "".join(f"{part:>14}" for part in PARTS))
    with threadpool_limits(1):
        for label, (data, repeats) in cases.items():
            found = shares(sellby.Problem.from_dict(data), repeats)
            print(f"{label:28}" + "".join(f"{share:14.0%}" for share in found.values()))


if __name__ == "__main__":
    main()
