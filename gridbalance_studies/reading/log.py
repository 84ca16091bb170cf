"""What the reader did, and what it must ask.

A question does not stop the reading at once. That goes on with a stand-in for the answer, so that
one message can list every question. No series is ever returned from a stand-in.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from gridbalance_env.support.errors import GridBalanceError

_MOST_LISTED = 40


class UnclearError(GridBalanceError):
    """A question, with an answer under which the reading can go on to find the others."""

    def __init__(self, message: str, stand_in: str) -> None:
        super().__init__(message)
        self.stand_in = stand_in


@dataclass
class Log:
    """Notes say what was done, and warnings what to know of a result that is right."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: dict[str, list[str]] = field(default_factory=dict)  # each with its candidates
    assumed: set[str] = field(default_factory=set)  # those whose stand-in changes the numbers

    def apart(self) -> "Log":
        """One with notes and warnings of its own, and the same questions."""
        return Log(questions=self.questions, assumed=self.assumed)

    def ask(self, question: str, candidates: Iterable[object] = ()) -> None:
        """One question that is asked of several columns is listed once."""
        self.questions.setdefault(question, []).extend(map(str, candidates))

    def assume(self, question: str, candidates: Iterable[object] = ()) -> None:
        """Ask, and go on with a stand-in for the answer."""
        self.assumed.add(question)
        self.ask(question, candidates)

    def doubt(self, question: str, candidates: Iterable[object] = ()) -> None:
        """Ask about the numbers, unless a stand-in may have caused what is odd in them."""
        if not self.assumed:
            self.ask(question, candidates)

    @contextlib.contextmanager
    def asking(self) -> Iterator[None]:
        """A refusal within becomes a question."""
        try:
            yield
        except GridBalanceError as error:
            self.assume(str(error))

    def refusal(self) -> str:
        """All the questions, numbered if there are several."""
        texts = [question + listed(own) for question, own in self.questions.items()]
        if len(texts) == 1:
            return texts[0]
        numbered = (f"{number}. {text}" for number, text in enumerate(texts, start=1))
        return "\n".join([f"The files leave {len(texts)} questions open.", *numbered])


def listed(items: Iterable[object]) -> str:
    """Each on a line of its own."""
    texts = list(dict.fromkeys(map(str, items)))
    more = [f"and {len(texts) - _MOST_LISTED} more"] if texts[_MOST_LISTED:] else []
    return "".join(f"\n  {text}" for text in texts[:_MOST_LISTED] + more)
