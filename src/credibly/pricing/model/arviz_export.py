"""A fit's draws in the form that ArviZ reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.pricing.model.part import Part


def to_data_tree(parts: Iterable[Part], chains: int) -> Any:
    """A variable for each hyperparameter and term, named `part.label`."""
    try:
        import xarray
    except ImportError:
        raise InputError("Export needs xarray, which the package's arviz extra brings.") from None
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {"chain": np.arange(chains)}
    for part in parts:
        draws = np.vstack(list(part.reported_draws())).T.reshape(chains, -1, len(part.names))
        coordinates["draw"] = np.arange(draws.shape[1])
        blocks = [(name, [name]) for name in part.hypers]
        blocks += [(term.label, term.names) for term in part.design.terms]
        first = 0
        for label, names in blocks:
            name, block = f"{part.name}.{label}", draws[..., first : first + len(names)]
            first += len(names)
            if names == [label]:
                variables[name] = (("chain", "draw"), block[..., 0])
                continue
            variables[name] = (("chain", "draw", f"{name}_level"), block)
            coordinates[f"{name}_level"] = [
                full[len(label) + 1 : -1] if full.startswith(f"{label}[") else full
                for full in names
            ]
    return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables, coordinates)})
