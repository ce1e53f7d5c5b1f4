"""Save a fitted policy with its problem, as a zip file of JSON and NumPy arrays. Nothing is pickled.

``policy.json`` holds a tree of values. An object in it is ``{"type": name, "value": ...}``, where the name is
a key of the tables below, and never something to import. These names, and the attributes of the classes, are
the format: changing one needs a new ``FORMAT`` and a migration, which the stored files in the tests enforce.
"""

import dataclasses
import inspect
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from scipy import sparse
from scipy.interpolate import BSpline
from sklearn import linear_model, preprocessing
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from ..files import FilePath, replacing
from ..forecast.additive import Additive
from ..forecast.boosting import Boosted, Trees
from ..forecast.features import Encoder
from ..forecast.forest import Forest
from ..forecast.regression import Regression
from ..forecast.rolling.forecaster import Forecaster
from ..forecast.rolling.inputs import Columns
from ..forecast.rolling.lags import Outcomes
from ..forecast.rolling.own_features import OwnFeatures
from ..forecast.rolling.pooled import Pooled
from ..forecast.rolling.ridge import Linear
from ..forecast.rolling.spread import Spread
from ..forecast.rolling.timeline import Periods, Timeline
from ..forecast.tree import Neighbourhoods, Partition
from ..model.arrays import Model
from ..solve import TwoStage
from .application_driven import AD, M5AD
from .auto import AutoAD
from .auto.candidates import Corrected, ErrorScenarios, LiftedForecast
from .base import Policy, final_policy
from .guard import Guard
from .lifted import LiftedAD
from .predict_then_optimise import CART, LS
from .rolling import RollingAD
from .rolling.rules import ErrorsAsScenarios, Lifted, OneScenario
from .scenario_based import ERSAA, KNN, SAA, ForestSAA

FORMAT = 3
INDEX = "policy.json"
MAX_BYTES = 8_000_000_000  # unpacked


def _by_name(*classes: type) -> dict[str, Any]:
    return {kind.__name__: kind for kind in classes}


RECORDS = _by_name(
    Model, Encoder, Guard, Partition, Additive, Trees, Boosted, Regression, Forest, Neighbourhoods
)
RECORDS |= _by_name(Forecaster, Timeline, Periods, Outcomes, Pooled, Columns, OwnFeatures, Linear, Spread)
RECORDS |= _by_name(OneScenario, Lifted, ErrorsAsScenarios)
POLICIES = _by_name(AD, M5AD, LS, CART, SAA, KNN, ERSAA, ForestSAA, LiftedAD, AutoAD)
POLICIES |= _by_name(Corrected, ErrorScenarios, LiftedForecast, RollingAD)
# The parts of scikit-learn whose fitted state is plain numbers.
BORROWED = _by_name(
    linear_model.ElasticNet,
    linear_model.Lasso,
    linear_model.LinearRegression,
    linear_model.Ridge,
    linear_model.RidgeCV,
    preprocessing.MinMaxScaler,
    preprocessing.PolynomialFeatures,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
    MultiOutputRegressor,
    Pipeline,
)


def save_policy(policy: Any, path: FilePath) -> None:
    """Write a fitted policy, or a pipeline that ends in one, to a file that :func:`load_policy` opens.

    The file holds the problem too, so the PuLP function is not needed again. If saving fails, a file that was
    there stays as it was.

    Raises
    ------
    ValueError
        If the policy is not fitted, or holds a transformer or regressor that cannot be stored as numbers.

    Examples
    --------
    >>> import tempfile
    >>> from helpers.problems import newsvendor
    >>> policy = LS(newsvendor()).fit([[1], [2], [3]], [10, 20, 30])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_policy(policy, f"{folder}/orders.policy")
    ...     load_policy(f"{folder}/orders.policy").decide([[4]]).round(6)
    array([[40.]])
    """
    last = final_policy(policy, "what is saved")
    if not hasattr(last, "encoder_"):
        raise ValueError(f"this {type(last).__name__} is not fitted yet, so there is nothing to save")
    arrays: dict[str, bytes] = {}
    index = {"format": FORMAT, "scikit-learn": sklearn.__version__, "policy": _pack(policy, arrays, "policy")}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in {INDEX: json.dumps(index).encode(), **arrays}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def load_policy(path: FilePath) -> Any:
    """Read a policy that :func:`save_policy` wrote, ready to decide. Loading runs no code from the file.

    Examples
    --------
    >>> load_policy("nowhere.policy")
    Traceback (most recent call last):
    ValueError: nowhere.policy: cannot be read (No such file or directory)
    """
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
            index = json.loads(archive.read(INDEX))
            if index["format"] not in range(1, FORMAT + 1):
                raise ValueError(f"its format is {index['format']!r}, beyond {FORMAT}: upgrade this package")
            policy = _unpack(index["policy"], archive)
        if not isinstance(policy, Policy | Pipeline):
            raise ValueError("it holds no policy")
        return policy
    except OSError as error:
        raise ValueError(f"{path}: cannot be read ({error.strerror})") from error
    except ValueError as error:
        raise ValueError(f"{path}: cannot be loaded, as {error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path}: is damaged, or was not written by save_policy ({error})") from error


def _pack(value: Any, arrays: dict[str, bytes], where: str) -> Any:
    """``value`` as JSON, with its arrays added to ``arrays``. ``where`` names it in a refusal."""
    kind = type(value)
    name = kind.__name__

    def tagged(tag: str, content: Any) -> dict[str, Any]:
        return {"type": tag, "value": _pack(content, arrays, where)}

    if isinstance(value, np.datetime64 | np.timedelta64):
        return tagged("time", np.array([value]))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return tagged("float", str(value))
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if kind is list:
        return [_pack(item, arrays, where) for item in value]
    if kind is tuple:
        return tagged("tuple", list(value))
    if kind is dict:
        items = [[_pack(k, arrays, where), _pack(v, arrays, f"{where}.{k}")] for k, v in value.items()]
        return {"type": "dict", "value": items}
    if kind is np.ndarray and value.dtype == object:
        return tagged("objects", value.tolist())
    if kind is np.ndarray:
        return tagged("array", _add_array(value, arrays))
    if kind is sparse.csr_array:
        return tagged("sparse", [value.data, value.indices, value.indptr, value.shape])
    if kind is BSpline:
        return tagged("BSpline", [value.t, value.c, value.k, value.extrapolate])
    if kind is TwoStage:
        return tagged("TwoStage", value.model)
    if RECORDS.get(name) is kind:
        return tagged(name, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    if kind in (POLICIES.get(name), BORROWED.get(name)):
        parameters = value.get_params(deep=False)
        learnt = {key: item for key, item in vars(value).items() if key not in parameters}
        return tagged(name, [_unlike_defaults(kind, parameters), learnt, _response(value)])
    raise ValueError(
        f"{where} is a {name}, which cannot be saved as plain numbers. Of scikit-learn, these can: "
        f"{', '.join(BORROWED)}. So can the trees of AutoAD and ForestSAA. Otherwise fit again when needed, "
        "or use joblib.dump, whose files run code when they are loaded"
    )


def _add_array(array: np.ndarray, arrays: dict[str, bytes]) -> str:
    """Add it as a member of the archive, and return that member's name."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    member = f"{len(arrays)}.npy"
    arrays[member] = buffer.getvalue()
    return member


def _unlike_defaults(kind: type, parameters: dict[str, Any]) -> dict[str, Any]:
    """The arguments that were chosen. Another version of scikit-learn may refuse this one's defaults."""
    defaults = {name: argument.default for name, argument in inspect.signature(kind).parameters.items()}
    return {name: value for name, value in parameters.items() if repr(value) != repr(defaults[name])}


def _unpack(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_unpack(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    name = node["type"]
    value = _unpack(node["value"], archive)
    match name:
        case "float":
            return float(value)
        case "tuple":
            return tuple(value)
        case "dict":
            return dict(value)
        case "objects":
            return np.array(value, dtype=object)
        case "array":
            return np.load(io.BytesIO(archive.read(value)), allow_pickle=False)
        case "time":
            return value[0]
        case "sparse":
            matrix = sparse.csr_array(tuple(value[:3]), shape=value[3])
            matrix.check_format(full_check=True)
            return matrix
        case "BSpline":
            return BSpline(*value)
        case "TwoStage" if isinstance(value, Model):
            return TwoStage(value)
        case _ if name in RECORDS:
            return RECORDS[name](**value)
        case _ if name in POLICIES or name in BORROWED:
            return _estimator((POLICIES | BORROWED)[name], *value)
    raise ValueError(f"it holds a {name!r}, which is not part of the format")


def _estimator(kind: Any, parameters: dict[str, Any], learnt: dict[str, Any], response: Any) -> Any:
    """scikit-learn may drop an argument or change its private state, so its parts are put to a test."""
    known = kind._get_param_names()
    chosen = {key: value for key, value in parameters.items() if key in known and not _is_placeholder(value)}
    estimator = kind(**chosen)
    if hasattr(kind, "transform") and kind is not Pipeline and "n_features_in_" in learnt:
        # A fit to made-up rows supplies whatever private attributes this version has added.
        estimator.fit(np.random.default_rng(0).uniform(size=(50, learnt["n_features_in_"])))
    vars(estimator).update(_migrated(kind, learnt))
    try:
        same = response is None or np.allclose(_response(estimator), response, 1e-9, 0, equal_nan=True)
    except AttributeError:
        same = False
    if not same:
        raise ValueError(
            f"its {kind.__name__} answers differently under scikit-learn {sklearn.__version__}; "
            f"install the version that the file's {INDEX} names"
        )
    return estimator


def _migrated(kind: type, learnt: dict[str, Any]) -> dict[str, Any]:
    """The attributes in today's format. A record's new fields have defaults, which decide as before."""
    if kind in (LS, ERSAA):  # format 1 had no base
        return {"base_": None} | learnt
    if kind is LiftedForecast and "patterns_" in learnt:  # formats 1 and 2
        return learnt | {"rule_": Lifted(learnt["patterns_"], learnt["coef_"], learnt["intercept_"])}
    return learnt


def _is_placeholder(value: Any) -> bool:
    """scikit-learn's default for an argument that is about to change. Format 1 stored every default."""
    return isinstance(value, str) and value in ("deprecated", "warn")


def _response(estimator: Any) -> Any:
    """What a fitted part of scikit-learn makes of a few made-up rows; None for anything else."""
    if isinstance(estimator, Policy | Pipeline) or not hasattr(estimator, "n_features_in_"):
        return None
    rows: Any = np.outer([-1.0, 0.3, 2.0, 50.0], 1 + np.arange(estimator.n_features_in_) / 7)
    if hasattr(estimator, "feature_names_in_"):
        rows = pd.DataFrame(rows, columns=estimator.feature_names_in_)
    try:
        answer = estimator.predict(rows) if hasattr(estimator, "predict") else estimator.transform(rows)
    except ValueError:  # splines can be told to refuse rows beyond their knots
        return None
    return np.asarray(answer.toarray() if sparse.issparse(answer) else answer)
