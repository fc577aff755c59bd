"""One learner's stored results: one JSON file, with every run that was planned."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from flexgym.errors import InputError
from flexgym.experiments.trials.protocol import Protocol
from flexgym.scoring.intervals import Interval
from flexgym.scoring.result import Result
from flexgym.support.schema import parse
from flexgym.support.storage import check_format, read_document, write_json

FORMAT = 1
FILE = "benchmark.json"


class Point(BaseModel):
    """One point of a learning curve."""

    steps: int
    seconds: float  # the learner's own processor time
    score: float


class Figures(BaseModel):
    """A policy's score and its money, each with a 95% interval over the episodes."""

    score: float | None
    score_interval: Interval | None
    regret: float
    regret_interval: Interval
    mean_return: float
    return_interval: Interval

    @classmethod
    def of(cls, result: Result) -> "Figures":
        return cls(**{name: getattr(result, name) for name in cls.model_fields})


class Outcome(BaseModel):
    """What a finished run scored, and what that took."""

    score: float
    steps: int
    seconds: float
    harness_seconds: float  # the rest of the run's process: its start, and all scoring
    replayed: float  # the share of its steps
    curve: list[Point]
    cautions: list[str]
    form: str = ""  # in words, if the learner asked for another than the default
    figures: Figures | None = None  # in a study


class Entry(BaseModel):
    """One run."""

    task: str
    seed: int
    outcome: Outcome | None = None
    failure: str = "it has not finished"  # why it has no outcome

    @property
    def name(self) -> str:
        return f"{self.task}-{self.seed}"


class Record(BaseModel):
    """All the runs of one learner."""

    protocol: int
    learner: str
    code: str  # its fingerprint
    steps: int
    split: Literal["test", "validation"]
    versions: dict[str, str]
    runs: list[Entry]

    @classmethod
    def read(cls, path: Path, protocol: Protocol) -> "Record":
        """From the file, or from a folder that has it."""
        if path.is_dir():
            path = path / FILE
        fields = check_format(read_document(path), FORMAT, path)
        if fields.get("protocol", protocol.version) != protocol.version:
            raise InputError(f"{path} is of protocol {fields['protocol']!r}, but this flexgym has {protocol.version}")
        record = parse(cls, fields, str(path))
        for run in record.runs:
            if run.task not in protocol.cases or run.seed < 0 or (protocol.turns_folds and run.seed >= protocol.seeds):
                raise InputError(f"{path} is damaged: the protocol has no run {run.name!r}")
        if not record.runs:
            raise InputError(f"{path} is damaged: it has no runs")
        return record

    def write(self, path: Path) -> None:
        runs = [run.model_dump(exclude_defaults=True) for run in self.runs]
        write_json(path, {"format": FORMAT, **self.model_dump(), "runs": runs})
