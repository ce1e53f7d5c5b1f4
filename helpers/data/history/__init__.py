"""From a file to the features and scenarios of a history, for the template ``your_own_problem.ipynb``."""

from helpers.data.history.history import History as History
from helpers.data.history.load import load_history as load_history
from helpers.data.history.load import load_new_rows as load_new_rows
