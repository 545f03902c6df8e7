"""The notes that the nodes write into their bags, as JSON in a ``String``."""

import json

from dust_ros.errors import DataError

RUN_TOPIC = "dust/run"
"""Where the controller notes the samples before a run."""
EVENT_TOPIC = "dust/event"
"""Where the controller notes what else a replay needs: each change of the set points, and a fault."""
DATA_END = {"data_end": True}
"""The event after which a run is only kept for replay. Tracking meets loads, which are no part of the model."""
INTERIM_CHECK_TOPIC = "dust/look"
"""Where the logger notes each look at an experiment that may end early, and then whether the last was accepted."""


def data_end(events: list[tuple[float, str]]) -> float:
    """The time from which a bag's steps are no part of the data; infinite if all are."""
    note = json.dumps(DATA_END)
    return min((time for time, text in events if text == note), default=float("inf"))


def read_interim_checks(notes: list[tuple[int, str]]) -> tuple[int, float]:
    """From the looks' notes and their places in a bag: at how many lengths it could end, and the place where it did.

    The steps that were recorded while the accepted look was being solved are no part of the data.
    """
    try:
        looks = [json.loads(text) for _, text in notes]
        ends = max([1, *(int(look["ends"]) for look in looks)])
        return ends, notes[-2][0] if looks and looks[-1].get("accepted") else float("inf")
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise DataError(
            f"Its notes on {INTERIM_CHECK_TOPIC} are damaged, so the risk cannot be accounted for."
        ) from None
