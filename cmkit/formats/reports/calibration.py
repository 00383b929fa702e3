"""The tables that cmcalibrate prints. Programs read the forecast as the first line without a `#`."""

import math

from cmkit.model.cm import Model
from cmkit.names import escape_name

_MODES = ("GC", "GI", "LC", "LI")
_NAME_RULE = "# " + "-" * 20

FIT_HEADING = f"""\
#
# {"":20}  {"glocal CYK":>16}  {"glocal Inside":>16}  {"local CYK":>16}  {"local Inside":>16}
# {"model name":20}{"        mu  lambda" * 4}
{_NAME_RULE}{"  --------  ------" * 4}
"""


def fit_row(model: Model) -> str:
    """As in Infernal's table, mu is the score at which the tail starts."""
    lines = (model.calibrations[mode] for mode in _MODES)
    return _row(model, "".join(f"  {line.tail_start:8.2f}  {line.slope:6.3f}" for line in lines))


def forecast_heading(threads: int) -> str:
    return f"""\
#
# Forecasting running time for CM calibration(s) on {threads} cpus:
#
#                          predicted
#                       running time
# model name            (hr:min:sec)
{_NAME_RULE}  ------------
"""


def forecast_row(model: Model, seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return _row(model, f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}".rjust(14))


def memory_heading(threads: int) -> str:
    return f"""\
# Predicting required memory for calibration:
#
#                         total Mb    total Mb
#                       single CPU  {threads:5} CPUs
{_NAME_RULE}  ----------  ----------
"""


def memory_row(model: Model, alone_bytes: float, threaded_bytes: float) -> str:
    return _row(model, f"  {alone_bytes / 1e6:10.1f}  {threaded_bytes / 1e6:10.1f}")


def _row(model: Model, fields: str) -> str:
    return f"  {escape_name(model.name):20}{fields}\n"
