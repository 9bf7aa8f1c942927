"""What a check has found: a short verdict, and the whole of it as text to attach to a bug."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from ..commands.console import printable


class Grade(IntEnum):
    OK = 0
    NOTE = 1  # it works, but not as well as it might
    FAULT = 2  # it will not film as it is


class Finding(NamedTuple):
    grade: Grade
    topic: str
    text: str


_HEADLINES = {
    Grade.OK: "Ready to film.",
    Grade.NOTE: "Ready to film, but see the notes.",
    Grade.FAULT: "Not ready to film.",
}


@dataclass
class Report:
    findings: list[Finding] = field(default_factory=list)
    sections: dict[str, list[str]] = field(default_factory=dict)

    @property
    def grade(self) -> Grade:
        return max((finding.grade for finding in self.findings), default=Grade.OK)

    def find(self, grade: Grade, topic: str, text: str) -> None:
        if (finding := Finding(grade, topic, text)) not in self.findings:
            self.findings.append(finding)

    def add(self, title: str, lines: Iterable[str]) -> None:
        self.sections.setdefault(title, []).extend(lines)

    def verdict(self) -> list[str]:
        lines = [f"{grade.name.lower():5} {topic + ':':10} {text}" for grade, topic, text in self.findings]
        return [*lines, _HEADLINES[self.grade]]

    def text(self) -> str:
        lines = ["Shutterwise camera check", "", *self.verdict()]
        for title, contents in self.sections.items():
            lines += ["", f"[{title}]", *contents] if contents else []
        return "".join(f"{printable(line).rstrip()}\n" for line in lines)
