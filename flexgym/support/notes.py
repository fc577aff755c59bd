"""What a result says beside its figures.

A note is a string, so users print and store it as one. Code that must choose among notes reads the topic or the
severity, and never the words.
"""

from collections.abc import Iterable
from enum import Enum, IntEnum, auto
from typing import Self


class Topic(Enum):
    """What a note is about."""

    DATA = auto()  # where the data came from, and how it was read, scaled and paired
    SPLIT = auto()  # which days are for training, validation and test
    SEEN_DAYS = auto()  # the policy was trained on days that it is scored on
    POLICY = auto()  # all else about how the policy was trained or is played
    MODEL = auto()  # what the task assumes, such as a default fee or a fitted chain
    REFERENCE = auto()  # what a score of 1 stands for: an optimum, or a bound
    STATISTICS = auto()  # how far the figures can be trusted
    OTHER = auto()
    INPUT = auto()  # an input was cut, rescaled, replaced by a fit, or has no effect


class Severity(IntEnum):
    """Whether a note may change how a result should be read."""

    INFO = 0
    WARNING = 1  # a reader who misses it may take a figure for more than it is


class Note(str):
    """A sentence for the user, with a topic and a severity that code can test."""

    topic: Topic
    severity: Severity

    def __new__(cls, topic: Topic, text: str, severity: Severity = Severity.INFO) -> Self:
        note = super().__new__(cls, text)
        note.topic = topic
        note.severity = severity
        return note

    def __reduce__(self) -> tuple[object, ...]:
        return Note, (self.topic, str(self), self.severity)

    def about(self, subject: str) -> "Note":
        return Note(self.topic, f"{subject}: {self}", self.severity)


def warning(topic: Topic, text: str) -> Note:
    return Note(topic, text, Severity.WARNING)


def as_note(text: str) -> Note:
    """A task from outside the package may give plain strings."""
    return text if isinstance(text, Note) else Note(Topic.OTHER, text)


def for_users(notes: Iterable[str]) -> list[str]:
    """Plain strings: the warnings first, and then the notes on inputs that are not played as they were given."""
    ordered = sorted(map(as_note, notes), key=lambda note: (-note.severity, note.topic is not Topic.INPUT))
    return [str(note) for note in ordered]
