"""From a scan to a corrected scan: gains, head motion, eddy currents and spoilt slices. Start at `steps`."""
