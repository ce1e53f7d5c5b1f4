"""Published problems, read from SMPS files."""

import numpy as np

from ..files import FilePath
from ..model.smps.assemble import assemble, split_randomness
from ..model.smps.core import read_core
from ..model.smps.files import find_beside, find_core
from ..model.smps.scenarios import Scenarios
from ..model.smps.stages import read_stages
from ..model.smps.stoch import read_stoch
from ..solve import TwoStage


def read_smps(
    path: FilePath, *, time: FilePath | None = None, stoch: FilePath | None = None
) -> tuple[TwoStage, Scenarios]:
    """Read a two-stage problem and its scenarios from SMPS files, in fixed or free format.

    SMPS is the standard file format of stochastic programs. The core file holds the linear program of one
    scenario, the time file divides it into stages, and the stoch file gives the random numbers.

    The stoch file may have ``INDEP``, ``BLOCKS`` and ``SCENARIOS`` sections, whose numbers ``REPLACE`` the
    core's, ``ADD`` to them or ``MULTIPLY`` them. Besides ``DISCRETE``, ``INDEP`` takes ``UNIFORM`` (the two
    ends), ``NORMAL`` (mean, variance), ``LOGNORM`` (the same, of the logarithm), ``GAMMA`` (scale, shape)
    and ``BETA`` (the two shapes). Right-hand sides, costs, second-stage bounds and the coefficients of
    first-stage variables in second-stage rows (the technology matrix T) may be random.

    Integer columns stand between ``MARKER`` lines, or have a ``BV``, ``LI`` or ``UI`` bound. An integer
    column with no bound at all is binary, as in HiGHS, and a warning says so.

    Parameters
    ----------
    path
        The core file (``.cor``, ``.core`` or ``.mps``, gzipped or not), or a folder that holds just one.
    time, stoch
        The other two files, if they are not beside the core with its name and the endings ``.tim`` or
        ``.time`` and ``.sto`` or ``.stoch``.

    Returns
    -------
    problem : TwoStage
        Each of its uncertain quantities is the value of a random entry. A right-hand side has the name of
        its row; the others have names like ``"X in ROW"`` and ``"upper bound of Y"``.
    scenarios : Scenarios
        ``scenarios.enumerate()`` gives ``(xi, weights)``, up to 50 million numbers.
        ``scenarios.sample(n, random_state)`` gives ``xi``. ``scenarios.count`` is the number of scenarios.

    Raises
    ------
    ValueError
        With the file, line and cause: for more than two stages, a random recourse matrix W, probabilities
        more than 2% from a total of 1, a file over 500 MB, and any section or line that is not understood.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> files = {
    ...     "news.cor": "ROWS; N COST; L STOCK; L DEMAND;COLUMNS; ORDER COST 3 STOCK -1;"
    ...     " SOLD COST -5 STOCK 1; SOLD DEMAND 1;ENDATA",
    ...     "news.tim": "PERIODS; ORDER COST TODAY; SOLD STOCK TOMORROW;ENDATA",
    ...     "news.sto": "INDEP DISCRETE; RHS DEMAND 40 0.25; RHS DEMAND 60 0.75;ENDATA",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in files.items():
    ...         _ = pathlib.Path(folder, name).write_text(text.replace(";", "\\n"))
    ...     problem, scenarios = read_smps(pathlib.Path(folder, "news.cor"))
    >>> problem.solve(*scenarios.enumerate())
    Solution(z=array([60.]), value=-95.0)
    """
    core_file = find_core(path)
    time_file = find_beside(core_file, "time", time)
    stoch_file = find_beside(core_file, "stoch", stoch)
    core = read_core(core_file)
    first = read_stages(time_file, core)
    random, factors = split_randomness(core, first, read_stoch(stoch_file, core))
    if not random:
        raise ValueError(f"{stoch_file.name}: nothing in the problem is random")
    mean = np.concatenate([factor.mean() for factor in factors])
    return TwoStage(assemble(core, first, random, mean)), Scenarios(factors)
