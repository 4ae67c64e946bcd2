"""The influent model on measured data: calibration, gap filling and sensor surveillance."""
