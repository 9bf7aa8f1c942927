"""How frames are to be denoised, and `denoised.csv`, which says for each how it was."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, Self

from shutterwise.core import Calibration, Denoised, Denoiser, Frame, InputError, Look
from shutterwise.core.denoiser import DEFAULT_LOOK_AHEAD, check_settings

from ..files import calibrations, names, table
from .description import Description


@dataclass(frozen=True)
class Recipe:
    """The settings that decide a denoised frame. `parameters` holds "name=value" texts for the method."""

    method: str = "live"
    look_ahead: int = DEFAULT_LOOK_AHEAD
    strength: float = 1.0
    parameters: Sequence[str] = ()
    use_calibration: bool = True
    calibration: Calibration | None = None
    picture_rate_hz: float | None = None  # the camera's, and no setting

    @classmethod
    def of(cls, settings: Mapping[str, Any], calibration: Calibration | None) -> Self:
        stated = {field.name: settings[field.name] for field in fields(cls) if field.name in settings}
        stated["calibration"] = calibration if stated.get("use_calibration", True) else None
        if settings.get("low_delay"):
            stated["look_ahead"] = 0
        return cls(**stated)

    @property
    def parameter_values(self) -> dict[str, str]:
        return {name: value for name, _, value in (text.partition("=") for text in self.parameters)}

    def new_denoiser(self, threads: int | None = None) -> Denoiser:
        return Denoiser(
            self.method,
            look_ahead=self.look_ahead,
            strength=self.strength,
            parameters=self.parameter_values,
            calibration=self.calibration,
            threads=threads,
            picture_rate_hz=self.picture_rate_hz,
        )

    def denoise(self, frames: Iterator[Frame]) -> Iterator[Denoised]:
        with self.new_denoiser() as denoiser:
            yield from denoiser.run(frames)


class Setup(NamedTuple):
    """What was in force when a frame was captured."""

    settings: dict[str, Any]
    calibration: Calibration | None = None

    @property
    def recipe(self) -> Recipe | None:
        """The recipe; or None for a program that denoises in its own way, and has not said how."""
        return Recipe.of(self.settings, self.calibration) if "method" in self.settings else None

    @property
    def look(self) -> Look:
        stated = self.settings.get("look")
        return Look(**stated) if isinstance(stated, dict) and stated.keys() <= vars(Look()).keys() else Look()


def note_setup(description: Description, index: int, setup: Setup, before: Setup | None) -> None:
    """Enter what holds from the frame with this index on."""
    if before is None:
        description["settings"] = setup.settings
    elif changes := {name: value for name, value in setup.settings.items() if value != before.settings.get(name)}:
        description["setting_changes"].append({"index": index, "settings": changes})
    if setup.calibration:
        description["calibration"] = calibrations.to_json(setup.calibration)


def recipes_for(indices: Iterable[int], description: Description, folder: Path) -> Iterator[Recipe | None]:
    """The one that was in force for each of these frames, as `note_setup` entered it."""
    stored = description.get("calibration")
    calibration = calibrations.from_json(stored, folder / names.DESCRIPTION) if stored else None
    settings, changes = dict(description.get("settings") or {}), list(description.get("setting_changes", ()))
    recipe = _checked(Setup(settings, calibration), folder)
    for index in indices:
        while changes and changes[0]["index"] <= index:
            settings |= changes.pop(0)["settings"]
            recipe = _checked(Setup(settings, calibration), folder)
        yield recipe


def _checked(setup: Setup, folder: Path) -> Recipe | None:
    try:
        if recipe := setup.recipe:
            check_settings(recipe.method, recipe.look_ahead, recipe.strength)
            _ = recipe.parameter_values, setup.look
    except (InputError, AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the settings in {folder / names.DESCRIPTION} cannot be used: {error}") from None
    return recipe


class DenoisingRow(NamedTuple):
    """How one frame was denoised; `None` where that is not known. An `effort_cut` of zero is full effort."""

    index: int  # type: ignore[assignment]  # the name of the column matters more than tuple.index
    live: bool | None = None
    effort_cut: int | None = None
    sigma: float | None = None
    method: str | None = None
    look_ahead: int | None = None
    strength: float | None = None
    parameters: str | None = None
    calibrated: bool | None = None

    @classmethod
    def of(cls, result: Denoised, recipe: Recipe | None, live: bool) -> Self:
        return cls(result.frame.index, live, result.effort_cut, result.sigma).made_with(recipe)

    def made_with(self, recipe: Recipe | None) -> Self:
        if recipe is None:
            return self
        return self._replace(
            method=recipe.method,
            look_ahead=recipe.look_ahead,
            strength=recipe.strength,
            parameters=" ".join("".join(text.split()) for text in recipe.parameters) or None,
            calibrated=recipe.calibration is not None,
        )


HEADER = ",".join(DenoisingRow._fields) + "\n"


def format_rows(rows: Iterable[DenoisingRow]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [value if isinstance(value, str) else table.format_cell(value) for value in row] for row in rows
    )
    return text.getvalue()


def read_denoising(folder: Path) -> list[DenoisingRow]:
    """The rows of `denoised.csv`. A recording of format version 1 has none."""
    if not (path := folder / names.DENOISING).exists():
        return []
    return [
        DenoisingRow(
            index,
            _flag(cells, "live"),
            cells.whole("effort_cut"),
            cells.number("sigma"),
            cells.texts.get("method"),
            cells.whole("look_ahead"),
            cells.number("strength"),
            cells.texts.get("parameters"),
            _flag(cells, "calibrated"),
        )
        for cells in table.read_table(path, DenoisingRow._fields)
        if (index := cells.whole("index")) is not None
    ]


def _flag(cells: table.Cells, name: str) -> bool | None:
    return None if (value := cells.number(name)) is None else bool(value)
