"""Plain sentences about a mask and its check, from what a store recorded. Light to import."""

from collections.abc import Iterator, Mapping
from typing import Any

CHECK = "check"

_LEAST_SHARE = 0.01
# Thin boundaries between large grains are rightly scarce.
_LEAST_BOUNDARY_SHARE = 0.001


def one_class_caution(summary: Mapping[str, Any]) -> str | None:
    """A sentence if the mask with this `summary` is nearly all one class."""
    if shares := summary.get("class_fractions"):
        number = max(shares, key=shares.get)
        is_doubtful = shares[number] > 1 - _LEAST_SHARE
        name, share = summary["classes"][number], shares[number]
    elif (share := summary.get("phase_fraction")) is not None:
        least = _LEAST_BOUNDARY_SHARE if summary.get("boundaries") else _LEAST_SHARE
        name, is_doubtful = "the phase", not _LEAST_SHARE <= share <= 1 - least
    else:
        return None
    return f"The mask is nearly one class: {name} covers {share:.2%}." if is_doubtful else None


def check_statement(summary: Mapping[str, Any] | None, direction: str | None = None) -> str:
    """One line on the check with this `summary`, for chords of `direction` if it covered them."""
    if not summary:
        return "The mask was not checked against a reference."
    direction = direction if direction in summary["directions"] else summary["direction"]
    found = summary["directions"][direction]
    chord = "mean intercept" if summary["grains"] else "mean chord"
    of = f" of {summary['phase']}" if summary["phase"] else ""
    low, high = found["mean_error_limits"]
    line = (
        f"Mask error against {summary['against']}: {direction} {chord}{of} "
        f"{found['mean_error']:+.1%} (95% limits {low:+.1%} to {high:+.1%})"
    )
    if found["fraction_error"] is not None:
        low, high = (100 * limit for limit in found["fraction_error_limits"])
        points = 100 * found["fraction_error"]
        line += f", phase fraction {points:+.1f} points ({low:+.1f} to {high:+.1f})"
    return f"{line}."


def methods_sentences(parameters: Mapping[str, Any], summary: Mapping[str, Any]) -> list[str]:
    """How `segment` made a mask, for a methods paragraph."""
    used = {**parameters, **summary}
    if used.get("model"):
        return list(_model(used))
    method = _boundaries if used.get("boundaries") else _levels if "levels" in used else _threshold
    sentences = list(method(used))
    if used.get("grains"):
        return sentences
    regions = "Regions of the phase"
    if "classes" in summary:
        regions = "Regions"
    elif used["opening"]:
        sentences.append(f"The mask was eroded and then dilated by {used['opening']} px.")
    if used["min_size"] > 1:
        sentences.append(f"{regions} under {used['min_size']} px in area were removed.")
    if used["fill_holes"]:
        sentences.append(f"Holes under {used['fill_holes']} px in area were filled.")
    return sentences


def status_line(summary: Mapping[str, Any], foreground: str | None) -> str:
    """What `segment` found, in a few words."""
    if shares := summary.get("class_fractions"):
        outcome = ", ".join(f"{shares[n]:.1%} {name}" for n, name in summary["classes"].items())
    else:
        phase = foreground if "rule" in summary else "the phase"
        outcome = f"{summary['phase_fraction']:.1%} of it {phase}"
    if "model" in summary:
        offset = summary.get("brightness_offset")
        shift = f"with grey levels shifted by {-offset:+.3g} to match, " if offset else ""
        return f"{shift}the model makes {outcome}"
    if "levels" in summary:
        return f"the grey levels {':'.join(f'{v:.5g}' for v in summary['levels'])} make {outcome}"
    if "boundaries" in summary:
        found = f"{summary['boundaries']} boundaries at sigma {summary['sigma']:g}"
        share = f"{1 - summary['phase_fraction']:.1%}"
        return f"{found}{', closed into grains,' * ('grains' in summary)} cover {share} of it"
    level, grains = _level(summary), summary["picture"] == "grains"
    if isinstance(summary["rule"], str):
        level += f"{'% of the surroundings' * grains} ({summary['rule'].title()})"
    return f"{'grains between dark boundaries; ' * grains}threshold {level} makes {outcome}"


def _level(used: Mapping[str, Any]) -> str:
    if "threshold_range" in used:
        return "{:.5g} to {:.5g}".format(*used["threshold_range"])
    return f"{used['threshold']:.5g}"


def _locally(used: Mapping[str, Any]) -> str:
    return f", set locally in squares of {used['local']} px" if used["local"] else ""


def _smoothed(used: Mapping[str, Any]) -> str:
    return f"smoothed with a Gaussian filter (σ = {used['sigma']:g} px) and " * bool(used["sigma"])


def _listed(used: Mapping[str, Any]) -> str:
    return ", ".join(used["classes"].values())


def _threshold(used: Mapping[str, Any]) -> Iterator[str]:
    by_rule, grains = isinstance(used["rule"], str), used["picture"] == "grains"
    level = _level(used) + _locally(used) + "% of the surrounding brightness" * (grains and by_rule)
    how = f" ({used['rule'].title()}’s method)" if by_rule else ""
    phase = "grains between dark boundaries" if grains else f"{used['foreground']} phase"
    yield f"The image was {_smoothed(used)}thresholded at {level}{how} to select the {phase}."


def _levels(used: Mapping[str, Any]) -> Iterator[str]:
    levels = [f"{level:.5g}" for level in used["levels"]]
    if not used.get("classes"):
        span = " to ".join(levels)
        yield f"The image was {_smoothed(used)}thresholded to select the grey levels {span}."
    else:
        how = " (multilevel Otsu’s method)" if used["threshold"] in (None, "otsu") else ""
        yield (
            f"The image was {_smoothed(used)}divided at the grey levels {', '.join(levels)}{how} "
            f"into classes, from dark to bright: {_listed(used)}."
        )
    if used["opening"] and len(levels) > 1:
        yield "Thin rims of middle grey between darker and brighter regions were given to those."


def _boundaries(used: Mapping[str, Any]) -> Iterator[str]:
    found = f"Thin {used['boundaries']} boundaries were found where the larger Hessian eigenvalue"
    if used["boundaries"] == "shade":
        found = "Boundaries between shades were found where the gradient"
    yield f"{found} (σ = {used['sigma']:g} px) exceeded {_level(used)}{_locally(used)}."
    if used.get("grains"):
        yield (
            "They were closed by a seeded watershed, and regions were merged across weak ones and "
            f"if under {used['min_size']} px in area."
        )


def _model(used: Mapping[str, Any]) -> Iterator[str]:
    model = "a perceptron on multiscale intensity, edge and texture features, trained on labels"
    if "network" in used:
        model = f"the model {used['network']}, run on tiles with a halo of {used['halo']} px"
    into = f" into {_listed(used)}" if used.get("classes") else ""
    if offset := used.get("brightness_offset"):
        yield f"Grey levels were shifted by {-offset:+.3g} to match those of the training images."
    yield f"Pixels were classified{into} by {model}."
    if used["sigma"]:
        yield f"The probabilities were smoothed with a Gaussian filter (σ = {used['sigma']:g} px)."
    if used["min_size"] > 1:
        yield f"Regions under {used['min_size']} px in area were removed."
