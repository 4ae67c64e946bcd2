"""One reader for every time series: gauge, logger and SCADA exports, as text or as a workbook.

A unit that plays a file derives its parameters from ``SeriesOptions``, and uses ``cosim.series.playback``.
"""

from cosim.series.options import RainOptions, SeriesOptions
from cosim.series.rain import read_rain
from cosim.series.series import Series, read_series

__all__ = ["RainOptions", "Series", "SeriesOptions", "read_rain", "read_series"]
