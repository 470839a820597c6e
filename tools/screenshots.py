"""Remake the pictures of the docs, off screen: the panel by Qt, and the views by Slicer's displayable managers."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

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


def press(button: Any) -> None:
    """As a user does it. It prints the CPU time and the renders of the 3D view."""
    act(button.text, button.click)


def act(name: str, action: Callable[[], object]) -> None:
    app.settle()
    started = time.process_time()
    with view.counting_renders() as renders:
        action()
        app.settle()
    print(f"{name}: {time.process_time() - started:.2f} s, {len(renders)} renders. {panel.status.ui.message.text}")


press(panel.input.ui.loadSample)
logic.showStage("colour")
save("find", beside_panel(*slices(), view.picture((-350, 0, 0))))
press(panel.vois.ui.run)
save("vois", beside_panel(*slices(), view.picture((-350, 0, 0))))
stages = []
for stage in ("fa", "split", "pruned", "merged"):
    logic.showStage(stage)
    stages += slices("Green")
save("stages", tiled(stages, 4, 300))

in_capsule = [row for row in logic.voiTable() if row["id"] in logic.voisAt((-22, -17, 8))]
capsule = max(in_capsule, key=lambda row: row["fibres"])["id"]
app.settle()
panel.review.rows.choose(capsule)
panel.seeding.ui.section.collapsed = False
app.settle()
press(panel.review.ui.alone)
press(panel.seeding.ui.reception)
before = view.picture((-300, 170, 40))
press(panel.seeding.ui.addBox)
logic.rules(capsule)[0][1].SetCenter(-20, -36, 50)
app.settle()
save("planes", beside_panel(*slices("Green", "Yellow"), before, view.picture((-300, 170, 40))))

logic.removeRule(capsule, 0)
press(panel.tracts.ui.findTracts)
act("Choose a tract", lambda: panel.tracts.rows.choose("CST_L"))
save("tracts", beside_panel(*slices("Red", "Green"), view.picture((0, 330, 30)), view.picture((-350, 0, 0))))

tools, front = panel.tools.ui, (0, 310, 0)
press(panel.tracts.ui.alone)
pictures = [view.picture(front, (-15, -20, 0))]
press(tools.erase)
stroke = [(-4 - step, -20, 48 + 2 * step) for step in range(10)]
view.draw(stroke[:1] + stroke, midway=lambda: pictures.append(view.grab()))
app.settle()
press(tools.undo)
act("Stroke in 3D", lambda: view.draw(stroke))
press(tools.add)
act("Click in a slice", lambda: app.slices["Green"].click((-45, -8, 28)))
pictures.append(view.picture(front, (-15, -20, 0)))
save("editing", beside_panel(*pictures, *slices("Green")))
press(tools.keep)
outline = [(-60, -50, 8), (-5, -50, 8), (-5, -15, 8), (-60, -15, 8)]
act("Outline in a slice", lambda: app.slices["Red"].draw(outline))
press(tools.reset)
