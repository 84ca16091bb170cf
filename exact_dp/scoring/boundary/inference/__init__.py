"""Every guess about a policy that goes beyond the contract in docs/scoring.md.

These readings worked in version 0.1, so they keep giving the same results. Each one raises an
`InferenceWarning`. The folder is closed: a new convention belongs in the user's own code, where it
is explicit.
"""

import warnings


class InferenceWarning(UserWarning):
    """Scoring guessed something about a policy. The message shows how to make it explicit."""


# Python would show each text only once. A user's own filters still come first.
warnings.filterwarnings("always", category=InferenceWarning, append=True)


def inferred(what: str, explicit: str) -> InferenceWarning:
    """The warning that says `what` was guessed, and shows the line of code that states it."""
    return InferenceWarning(f"{what} That is a guess. To make it explicit, write: {explicit}")
