"""The check behind Reload and Test: a phantom with known bundles, through the Logic and into real nodes."""

import tempfile
import unittest
from pathlib import Path

import numpy as np

from AutoVOISeedingLib.logic import Logic


def check_phantom(test: unittest.TestCase, logic: Logic) -> None:
    logic.installPackages()
    from autovoi.io.sample import write_phantom

    with tempfile.TemporaryDirectory() as folder:
        logic.importScan(str(write_phantom(Path(folder))))
        result = logic.run(voiCount=5)
        test.assertEqual(result.warnings, [])
        # The phantom's left upright bundle runs along S at R = -18, A = -18.
        row = next(row for row in logic.voiTable() if row["id"] == logic.voiAt((-18, -18, 0)))
        test.assertEqual(row["direction"], "up-down")
        logic.addTensors([row["id"]])
        polydata = result.bundles[row["name"]].GetPolyData()
        np.testing.assert_allclose(polydata.GetBounds(), (-25, -11, -25, -11, -42, 42), atol=4)
        test.assertEqual(np.argmax(polydata.GetPointData().GetTensors().GetTuple(polydata.GetNumberOfPoints() // 2)), 8)
        test.assertNotIn(row["name"], logic.delete(row["id"]).bundles)
        test.assertIn(row["name"], logic.undo().bundles)
        test.assertTrue(Path(logic.exportBundles(str(Path(folder, "out"))), "report.html").exists())
