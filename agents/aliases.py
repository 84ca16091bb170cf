"""Released names of what now lives in `gridbalance_studies`. New code imports that package."""

from typing import TYPE_CHECKING

from gridbalance_env.support.aliases import lazy_names

if TYPE_CHECKING:
    from gridbalance_studies import Replay, replay

__all__ = ["Replay", "replay"]
__getattr__, __dir__ = lazy_names(__name__, dict.fromkeys(__all__, "gridbalance_studies"))
