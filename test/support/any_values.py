"""Arbitrary values to put into a project or a policy, for tests with hypothesis."""

from hypothesis import settings
from hypothesis import strategies as st

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["mean", "std", "name", "x"]), inner),
    max_leaves=6,
)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
