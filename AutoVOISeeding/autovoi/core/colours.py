"""One colour for each VOI number, the same in every run."""

import colorsys

Colour = tuple[float, float, float]

# Steps of the R3 low-discrepancy sequence: however many numbers are in use, their colours are spread out.
_STEPS = (0.6180339887, 0.7548776662, 0.5698402910)


def colour_of(number: int) -> Colour:
    hue, saturation, value = ((number - 1) * step % 1 for step in _STEPS)
    red, green, blue = colorsys.hsv_to_rgb(hue, 0.9 - 0.5 * saturation, 1 - 0.35 * value)
    return round(255 * red) / 255, round(255 * green) / 255, round(255 * blue) / 255


def to_hex(colour: Colour) -> str:
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in colour)


def paler(colour: Colour) -> Colour:
    """Half of the way to white, for the right side. With more, all outlines of that side look white."""
    red, green, blue = (round(255 * (part + 0.5 * (1 - part))) / 255 for part in colour)
    return red, green, blue
