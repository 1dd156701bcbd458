"""The base of each verb's options: one definition serves Python, the command line and configs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.geometry import direction_name
from srcld_dask.core.paths import is_url, user_path
from srcld_dask.core.units import Length, PixelSize, parse_length, parse_pixel_size


def from_config_folder(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts at the `folder` given to `Options.parse`."""
    return Path(info.context["folder"] if info.context else "") / user_path(path)


def _local_and_not_blank(given: object) -> object:
    if is_url(given):
        user_path(str(given))  # Refuses it, before it is mangled into a local path.
    if isinstance(given, str) and not given.strip():
        raise SrcldError('the path is empty. Name a file or a folder; this one is ".".')
    return given


LengthOption = Annotated[Length, PlainValidator(parse_length), PlainSerializer(str)]
PixelSizeOption = Annotated[PixelSize, PlainValidator(parse_pixel_size), PlainSerializer(str)]
PathOption = Annotated[
    Path, BeforeValidator(_local_and_not_blank), AfterValidator(from_config_folder)
]
DirectionOption = Annotated[str, BeforeValidator(direction_name)]
BOTH = "both"
DirectionsOption = Annotated[
    str,
    BeforeValidator(
        lambda given: BOTH if str(given).strip().lower() == BOTH else direction_name(given)
    ),
]
ResultName = Annotated[
    str | None,
    BeforeValidator(lambda given: None if given is None else str(given).strip() or None),
    Field(title="NAME", description="The result's name, if the store holds several side by side."),
]
# Annotates a tuple option, so that one value needs no brackets.
ONE_OR_MANY = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])


def one_of(*choices: str) -> BeforeValidator:
    """Annotates a `str` option so that a misspelt value names the nearest right one."""

    def check(given: object) -> str:
        word = str(given).strip().lower()
        if word not in choices:
            raise SrcldError(f"'{given}' is not known. {suggest(word, choices)}")
        return word

    return BeforeValidator(check)


class Options(BaseModel):
    """Validated options. A field's description is its command-line help."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise SrcldError(f"'{key}' is not an option. {suggest(key, cls.model_fields)}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any], *, folder: Path = Path()) -> Self:
        """Validate `given`. None means the default, and relative paths start at `folder`."""
        stated = {key: value for key, value in given.items() if value is not None}
        try:
            return cls.model_validate(stated, context={"folder": folder})
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(part for part in problem["loc"] if isinstance(part, str))
            if problem["type"] == "missing":
                cause = "this option is required."
            elif problem["type"] == "value_error":
                cause = str(problem["ctx"]["error"])
            elif problem["type"] == "model_type":
                cause = f"this is a section. Write [{where}] with its options below it."
            else:
                cause = f"{problem['msg']}, not {problem['input']!r}."
            raise SrcldError(f"{where}: {cause}" if where else cause) from None

    @classmethod
    def defaults(cls) -> Self:
        """The default of each option, for the signature of its verb to name."""
        return cls.model_construct()

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Validate those of a verb's `arguments` that are these options."""
        return cls.parse({name: arguments[name] for name in cls.model_fields})

    def record(self) -> dict[str, Any]:
        """The options as JSON values that `parse` reads back."""
        return self.model_dump(mode="json")


def each_direction(direction: str | None) -> list[str | None]:
    return ["horizontal", "vertical"] if direction == BOTH else [direction]
