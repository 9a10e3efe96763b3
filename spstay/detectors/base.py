"""What every method is: frozen, validated parameters and a way from a track to its stays."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from spstay.detectors.parts.arrays import Ints, Stays, Track

Metres = Annotated[float, Field(gt=0)]
Minutes = Annotated[float, Field(ge=0, le=1e9)]
Count = Annotated[int, Field(ge=0, le=1_000_000)]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)


class Detector(Frozen):
    """A method with its parameters set."""

    name: ClassVar[str]

    @abstractmethod
    def find(self, track: Track) -> Stays:
        """One agent's stays, in order of their start."""


class Model(Frozen):
    """What a method has learnt, as plain numbers, so that no library's upgrade can make it unreadable."""

    format_version: Literal[1] = 1


class TrueSpans(NamedTuple):
    """When one agent's true stays start and end."""

    start_time: Ints
    end_time: Ints


class Learner(Detector):
    """A method that first learns a model from all agents.

    In each round, tasks `study` their agents, the evidence is `pool`ed, and the driver `learn`s from the total.
    Pooling must not depend on order or grouping, or the model would depend on the partitioning.
    """

    rounds: ClassVar[int]
    supervised: ClassVar[bool] = False
    model: Model | None = None

    @abstractmethod
    def study(self, lesson: Any, agent: Hashable, track: Track, truth: TrueSpans | None) -> Any:
        """One agent's evidence, given the last round's lesson (None in the first)."""

    @abstractmethod
    def pool(self, evidence: Sequence[Any]) -> Any:
        """Several pieces of evidence as one."""

    @abstractmethod
    def learn(self, lesson: Any, evidence: Any) -> Any:
        """The next lesson. The last round's is the model."""
