"""One colour for each VOI number and tract name, the same in every run."""

import colorsys
import zlib

from autovoi.core.tract_names import TractName

Colour = tuple[float, float, float]

# Steps of the R3 low-discrepancy sequence: however many numbers are in use, their colours are spread out.
_STEPS = (0.6180339887, 0.7548776662, 0.5698402910)
_FAMILIAR = "CC CST CG CC_GENU ILF SLF IFO AF CC_BODY UF MCP ATR OR STR CC_SPLENIUM FX".split()  # noqa: SIM905


def colour_of(number: int) -> Colour:
    hue, saturation, value = ((number - 1) * step % 1 for step in _STEPS)
    red, green, blue = colorsys.hsv_to_rgb(hue, 0.9 - 0.5 * saturation, 1 - 0.35 * value)
    return round(255 * red) / 255, round(255 * green) / 255, round(255 * blue) / 255


def colour_of_name(name: str) -> Colour:
    """A tract's colour, the same on both sides and in every atlas."""
    base = TractName.parse(name).base.upper()
    return colour_of(1 + (_FAMILIAR.index(base) if base in _FAMILIAR else zlib.crc32(base.encode()) % 1000))


def to_hex(colour: Colour) -> str:
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in colour)
