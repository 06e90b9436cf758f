"""A seller's state as NumPy archives, which have checksums and hold no pickle."""

import io
from typing import Any

import numpy as np

from assortopt.arrays import Sets
from assortopt.modeling.model import Model
from assortopt.policies.decision import Decision
from assortopt.policies.history import History
from assortopt.policies.state import State

_MEMORY = "memory_"


def _pack(**arrays: Any) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    return archive.getvalue()


def _unpack(content: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)


def pack_state(state: State, oldest_open: int) -> bytes:
    """All but the history, which only a decision needs. No offer before `oldest_open` is open."""
    arrays: dict[str, Any] = {}
    if (decision := state.decision) is not None:
        sets = Sets.of(decision.assortments)
        arrays = {_MEMORY + name: values for name, values in decision.memory.items()}
        arrays |= {"members": sets.members, "starts": sets.starts, "until": decision.until}
        if decision.probabilities is not None:
            arrays["probabilities"] = decision.probabilities
    return _pack(
        counts=[
            state.instance.horizon,
            state.customers,
            state.answered,
            state.disturbed,
            oldest_open,
        ],
        capacity=state.instance.capacity,
        remaining=state.stock.remaining,
        chosen=state.chosen,
        sold=state.sold,
        **arrays,
    )


def unpack_state(content: bytes, model: Model, seed: int) -> tuple[State, int]:
    arrays, state = _unpack(content), State(model, (seed,))
    horizon, state.customers, state.answered, disturbed, oldest_open = arrays["counts"].tolist()
    state.revise(horizon, arrays["capacity"], arrays["remaining"])
    state.chosen, state.sold, state.disturbed = arrays["chosen"], arrays["sold"], bool(disturbed)
    if "until" in arrays:
        state.decision = Decision(
            Sets(arrays["members"], arrays["starts"]).split(),
            arrays.get("probabilities"),
            int(arrays["until"]),
            {
                name.removeprefix(_MEMORY): arrays[name]
                for name in arrays
                if name.startswith(_MEMORY)
            },
        )
    return state, oldest_open


def pack_history(history: History) -> bytes:
    offered, customers, declined = history.arrays()
    return _pack(
        members=offered.members, starts=offered.starts, customers=customers, declined=declined
    )


def add_history(content: bytes, history: History) -> None:
    arrays = _unpack(content)
    history.add_all(
        Sets(arrays["members"], arrays["starts"]), arrays["customers"], arrays["declined"]
    )
