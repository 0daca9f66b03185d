"""Refuses a cluster that lacks this release of credibly, as another might give other numbers."""

from collections import defaultdict
from functools import partial
from pkgutil import resolve_name
from typing import Any

from credibly._version import __version__
from credibly.errors import InputError


def check_releases(client: Any) -> None:
    # Made of the standard library alone, so that it runs where credibly is missing.
    release = partial(resolve_name, "credibly:__version__")
    found = client.run(release, on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(release)
    except ImportError as error:
        found["the scheduler"] = error
    places = defaultdict(list)
    for place, answer in found.items():
        if isinstance(answer, ImportError):
            places[f"it cannot be imported ({answer})"].append(place)
        elif isinstance(answer, str) and answer != __version__:
            places[f"it is {answer}"].append(place)
    if places:
        faults = "; ".join(f"{fault} on {_some(names)}" for fault, names in places.items())
        raise InputError(
            f"You have credibly {__version__}, but {faults}. Install your release on the "
            "scheduler and every worker, and restart them."
        )


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
