"""Remake the pictures of the docs, off screen: the panel by Qt, and the views by Slicer's displayable managers."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "Testing"), str(ROOT / "AutoVOISeeding")]
os.environ["QT_QPA_PLATFORM"] = "offscreen"

from PIL import Image, ImageQt  # noqa: E402

from standins import application  # noqa: E402
from standins.views import ThreeDView  # noqa: E402

FOLDER = ROOT / "Resources" / "Screenshots"
app = application.start()
view = ThreeDView(app.logic)
panel, logic = app.open().panel, app.widget.logic


def save(name: str, picture: Image.Image) -> None:
    picture.save(FOLDER / f"{name}.png", optimize=True)


def tiled(pictures: list[Image.Image], columns: int, side: int) -> Image.Image:
    whole = Image.new("RGB", (side * columns, side * len(pictures) // columns))
    for index, picture in enumerate(pictures):
        row, column = divmod(index, columns)
        whole.paste(picture.resize((side, side), Image.Resampling.LANCZOS), (side * column, side * row))
    return whole


def beside_panel(*views: Image.Image) -> Image.Image:
    """The panel, with four views to its right."""
    app.settle()
    app.qt.processEvents()
    left = ImageQt.fromqpixmap(app.parent.grab())
    whole = Image.new("RGB", (left.width + left.height, left.height))
    whole.paste(left)
    whole.paste(tiled(list(views), 2, left.height // 2), (left.width, 0))
    return whole


def slices(*names: str) -> list[Image.Image]:
    for widget in app.slices.values():
        widget.node.SetFieldOfView(190, 190, 1)
        widget.node.JumpSliceByCentering(-20 * (widget is app.slices["Yellow"]), -17, 8)
    return [app.slices[name].picture() for name in names or app.slices]


logic.loadSample()
logic.run()
save("vois", beside_panel(*slices(), view.picture((-350, 0, 0))))
stages = []
for stage in ("fa", "split", "pruned", "merged"):
    logic.showStage(stage)
    stages += slices("Green")
save("stages", tiled(stages, 4, 300))

capsule = logic.voiAt((-22, -17, 8))
app.settle()
panel.review.rows.choose(capsule)
panel.seeding.ui.section.collapsed = False
for button in (panel.review.ui.alone, panel.seeding.ui.reception):
    app.settle()
    button.click()
app.settle()
before = view.picture((-300, 170, 40))
panel.seeding.ui.addBox.click()
app.settle()
logic.rules(capsule)[0][1].SetCenter(-20, -36, 50)
app.settle()
save("planes", beside_panel(*slices("Green", "Yellow"), before, view.picture((-300, 170, 40))))

logic.removeRule(capsule, 0)
logic.findTracts()
app.settle()
shown = ("CC_genu", "CC_splenium", "MCP", "CST", "CG", "IFO", "AF", "UF", "ILF")
logic.showOnlyTracts([row["name"] for row in logic.tractTable() if row["name"].startswith(shown)])
panel.tracts.rows.choose("CST_L")
pictures = [view.picture((0, 330, 30)), view.picture((-350, 0, 0)), view.picture((0, 0, 350), up=(0, 1, 0))]
save("tracts", beside_panel(*pictures, *slices("Green")))
